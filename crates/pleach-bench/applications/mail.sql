-- A desktop mail client: three accounts, folders that mirror a server's, threads, labels, attachments and a word index.
-- Triggers keep the counters of folders and threads. Flags are bits: 1 seen, 2 starred, 4 answered.

-- Each row has three seeded numbers from 0 to 1. Their powers give the skew.
CREATE TABLE dice(n INTEGER PRIMARY KEY, x REAL, y REAL, z REAL);
WITH RECURSIVE roll(n, x, y, z) AS (
  SELECT 1, 271828182, 314159265, 161803398
  UNION ALL SELECT n + 1, x * 16807 % 2147483647, y * 39373 % 2147483647, z * 40692 % 2147483399 FROM roll WHERE n < 100000)
INSERT INTO dice SELECT n, x / 2147483647.0, y / 2147483647.0, z / 2147483399.0 FROM roll;
CREATE TABLE vocabulary(id INTEGER PRIMARY KEY, word TEXT NOT NULL);
INSERT INTO vocabulary SELECT n - 1, char(98 + n * 7 % 23, unicode(substr('aeiou', n / 23 % 5 + 1)), 99 + n / 115 % 20, 97 + n / 2300 * 4)
  || substr('ing er  tion', n % 3 * 4 + 1, 2 + n % 3 / 2) FROM dice WHERE n <= 5000;

CREATE TABLE account(id INTEGER PRIMARY KEY, address TEXT NOT NULL UNIQUE, settings TEXT NOT NULL);
CREATE TABLE folder(
  id INTEGER PRIMARY KEY, account_id INTEGER NOT NULL REFERENCES account ON DELETE CASCADE, parent_id INTEGER REFERENCES folder,
  name TEXT NOT NULL, role TEXT, sync_state TEXT NOT NULL, total INTEGER NOT NULL DEFAULT 0, unread INTEGER NOT NULL DEFAULT 0,
  UNIQUE (account_id, name));
CREATE TABLE contact(
  id INTEGER PRIMARY KEY, address TEXT NOT NULL COLLATE NOCASE UNIQUE, name TEXT COLLATE NOCASE,
  times_seen INTEGER NOT NULL DEFAULT 0, last_seen INTEGER);
CREATE TABLE thread(
  id INTEGER PRIMARY KEY, account_id INTEGER NOT NULL REFERENCES account ON DELETE CASCADE, subject TEXT NOT NULL,
  last_date INTEGER NOT NULL, messages INTEGER NOT NULL DEFAULT 0, unread INTEGER NOT NULL DEFAULT 0, snoozed_until INTEGER);
CREATE TABLE message(
  id INTEGER PRIMARY KEY, folder_id INTEGER NOT NULL REFERENCES folder ON DELETE CASCADE, uid INTEGER NOT NULL,
  thread_id INTEGER NOT NULL REFERENCES thread, header_id TEXT NOT NULL, sender_id INTEGER NOT NULL REFERENCES contact,
  subject TEXT NOT NULL, date INTEGER NOT NULL, size INTEGER NOT NULL, flags INTEGER NOT NULL, snippet TEXT, headers TEXT);
CREATE TABLE body(message_id INTEGER PRIMARY KEY REFERENCES message ON DELETE CASCADE, html TEXT NOT NULL, opened INTEGER);
CREATE TABLE recipient(
  message_id INTEGER NOT NULL REFERENCES message ON DELETE CASCADE, contact_id INTEGER NOT NULL REFERENCES contact,
  kind TEXT NOT NULL CHECK (kind IN ('to', 'cc')), PRIMARY KEY (message_id, contact_id)) WITHOUT ROWID;
CREATE TABLE label(id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, colour TEXT);
CREATE TABLE thread_label(
  thread_id INTEGER NOT NULL REFERENCES thread ON DELETE CASCADE, label_id INTEGER NOT NULL REFERENCES label ON DELETE CASCADE,
  PRIMARY KEY (thread_id, label_id));
CREATE TABLE attachment(
  id INTEGER PRIMARY KEY, message_id INTEGER NOT NULL REFERENCES message ON DELETE CASCADE, name TEXT NOT NULL,
  mime TEXT NOT NULL, size INTEGER NOT NULL, content BLOB);
CREATE TABLE posting(word TEXT NOT NULL, message_id INTEGER NOT NULL, PRIMARY KEY (word, message_id)) WITHOUT ROWID;
CREATE TABLE task(
  id INTEGER PRIMARY KEY AUTOINCREMENT, folder_id INTEGER NOT NULL REFERENCES folder, action TEXT NOT NULL,
  tries INTEGER NOT NULL DEFAULT 0, not_before INTEGER NOT NULL DEFAULT 0);

INSERT INTO account SELECT n, 'me@host' || n || '.example', json_object('sync_days', 30 * n, 'signature', 'Regards') FROM dice WHERE n <= 3;
-- Each account has 20 folders. The first four have roles, and the others lie below the archive.
INSERT INTO folder(id, account_id, parent_id, name, role, sync_state)
SELECT n, (n + 19) / 20, CASE WHEN (n - 1) % 20 > 9 THEN n - 6 WHEN (n - 1) % 20 > 3 THEN (n - 1) / 20 * 20 + 2 END, word,
  CASE n % 20 WHEN 1 THEN 'inbox' WHEN 2 THEN 'archive' WHEN 3 THEN 'sent' WHEN 4 THEN 'trash' END,
  json_object('validity', 7000 + n, 'modseq', 0) FROM dice JOIN vocabulary ON id = 4000 + n WHERE n <= 60 ORDER BY n;
INSERT INTO contact(id, address, name)
SELECT n, given.word || '.' || n || '@' || host.word || '.example', iif(z < 0.8, upper(substr(given.word, 1, 1)) || substr(given.word, 2) || ' ' || family.word, NULL)
FROM dice, vocabulary given, vocabulary family, vocabulary host
WHERE n <= 8000 AND given.id = CAST(x * 900 AS INT) AND family.id = CAST(y * 5000 AS INT) AND host.id = CAST(z * z * z * 400 AS INT);
INSERT INTO thread(id, account_id, subject, last_date, snoozed_until)
SELECT n, 1 + (x > 0.7) + (x > 0.95), a.word || ' ' || b.word || ' ' || c.word, 0, iif(n > 38000 AND n % 31 = 0, 1700000000 + n % 900 * 600, NULL)
FROM dice, vocabulary a, vocabulary b, vocabulary c
WHERE n <= 40001 AND a.id = CAST(y * y * y * 5000 AS INT) AND b.id = CAST(z * z * 5000 AS INT) AND c.id = n * 37 % 5000;
-- Most messages belong to a recent thread, and a fifth to long ones. Old mail is filed and read; new mail is in the inbox.
INSERT INTO message
SELECT n, (account_id - 1) * 20 + CASE WHEN z < 0.12 THEN 3 WHEN z < 0.15 THEN 4 WHEN n > 90000 OR z < 0.25 THEN 1 WHEN z < 0.7 THEN 2 ELSE 5 + CAST(y * y * 16 AS INT) END,
  n * 3, thread.id, printf('<%x.%x@relay%d.example>', n * 2246822519 % 4294967296, n, n % 9), 1 + CAST(y * y * y * y * 8000 AS INT),
  iif(n % 5 < 3, 'Re: ', '') || subject, 1600000000 + n * 1000 + n * 7 % 900, 2000 + CAST(power(x, 9) * 900000 AS INT),
  (n * 13 % 100 >= iif(n > 97000, 60, 2)) + 2 * (n % 83 = 0) + 4 * (n % 11 = 0), 'About the ' || subject || ', as we agreed last week, here is what I have so far',
  json_object('mailer', 'Post ' || (n % 7), 'list', iif(y < 0.3, 'list' || CAST(y * 40 AS INT) || '.example', NULL), 'spam', round(x * y * 9, 1))
FROM dice JOIN thread ON thread.id = 1 + iif(n % 5 = 0, n / 500 * 200, max(0, n * 2 / 5 - CAST(x * x * x * 60 AS INT)));
UPDATE thread SET last_date = m.latest, messages = m.total, unread = m.unread
FROM (SELECT thread_id, max(date) AS latest, count(*) AS total, sum(flags & 1 = 0) AS unread FROM message GROUP BY thread_id) m WHERE m.thread_id = thread.id;
UPDATE folder SET total = m.total, unread = m.unread
FROM (SELECT folder_id, count(*) AS total, sum(flags & 1 = 0) AS unread FROM message GROUP BY folder_id) m WHERE m.folder_id = folder.id;
UPDATE contact SET times_seen = m.total, last_seen = m.latest
FROM (SELECT sender_id, count(*) AS total, max(date) AS latest FROM message GROUP BY sender_id) m WHERE m.sender_id = contact.id;
INSERT INTO body SELECT id, replace(printf('%.*c', 3 + size / 20000, '.'), '.', '<p>' || snippet || '</p>'), iif(flags & 1, date + 4000, NULL) FROM message WHERE id > 80000 AND id % 7 > 0;
INSERT OR IGNORE INTO recipient SELECT n, 1 + CAST(z * z * z * 8000 AS INT), 'to' FROM dice;
INSERT OR IGNORE INTO recipient SELECT n / 4 * 4, 1 + CAST(x * x * 8000 AS INT), 'cc' FROM dice WHERE n >= 4 AND y < 0.5 ORDER BY n;
INSERT INTO label SELECT id - 2999, word, printf('#%06x', id * 40503 % 16777216) FROM vocabulary WHERE id BETWEEN 3000 AND 3029;
INSERT OR IGNORE INTO thread_label SELECT 1 + n * 2 / 5, 1 + CAST(x * x * x * 30 AS INT) FROM dice WHERE y < 0.3 ORDER BY n;
INSERT INTO attachment(message_id, name, mime, size, content)
SELECT id, 'file' || id || iif(id % 4, '.jpg', '.pdf'), iif(id % 4, 'image/jpeg', 'application/pdf'), size / 8, iif(id > 98000, zeroblob(size / 8), NULL)
FROM message WHERE size > 200000 ORDER BY id;
INSERT OR IGNORE INTO posting SELECT word, n FROM dice, vocabulary
WHERE n > 40000 AND id IN (CAST(x * x * x * 5000 AS INT), CAST(y * y * 5000 AS INT), CAST(z * z * z * z * 5000 AS INT)) ORDER BY 1, 2;
INSERT INTO task(folder_id, action, tries, not_before)
SELECT folder_id, json_object('kind', iif(id % 3, 'flag', 'move'), 'uid', uid), id % 4, 1700000000 + id % 4 * 600 FROM message WHERE id > 99400 ORDER BY id;
DROP TABLE dice;

CREATE UNIQUE INDEX message_uid ON message(folder_id, uid);
CREATE INDEX message_folder_date ON message(folder_id, date DESC);
CREATE INDEX message_thread ON message(thread_id, date);
CREATE INDEX message_header_id ON message(header_id);
CREATE INDEX message_sender ON message(sender_id);
CREATE INDEX message_unread ON message(folder_id, date) WHERE flags & 1 = 0;
CREATE INDEX thread_recent ON thread(account_id, last_date);
CREATE INDEX thread_snoozed ON thread(snoozed_until) WHERE snoozed_until IS NOT NULL;
CREATE INDEX thread_label_label ON thread_label(label_id);
CREATE INDEX recipient_contact ON recipient(contact_id);
CREATE INDEX contact_name ON contact(name);
CREATE INDEX attachment_message ON attachment(message_id);

CREATE VIEW envelope AS
SELECT m.id, m.folder_id, m.thread_id, m.subject, m.date, m.size, m.flags, m.snippet, coalesce(c.name, c.address) AS sender,
  EXISTS (SELECT 1 FROM attachment a WHERE a.message_id = m.id) AS has_attachment
FROM message m JOIN contact c ON c.id = m.sender_id;

CREATE TRIGGER message_added AFTER INSERT ON message BEGIN
  UPDATE folder SET total = total + 1, unread = unread + (new.flags & 1 = 0) WHERE id = new.folder_id;
  UPDATE thread SET messages = messages + 1, unread = unread + (new.flags & 1 = 0), last_date = max(last_date, new.date) WHERE id = new.thread_id;
END;
CREATE TRIGGER message_changed AFTER UPDATE OF flags, folder_id ON message BEGIN
  UPDATE folder SET total = total - 1, unread = unread - (old.flags & 1 = 0) WHERE id = old.folder_id;
  UPDATE folder SET total = total + 1, unread = unread + (new.flags & 1 = 0) WHERE id = new.folder_id;
  UPDATE thread SET unread = unread + (old.flags & 1) - (new.flags & 1) WHERE id = new.thread_id AND old.flags & 1 <> new.flags & 1;
END;
CREATE TRIGGER message_removed AFTER DELETE ON message BEGIN
  UPDATE folder SET total = total - 1, unread = unread - (old.flags & 1 = 0) WHERE id = old.folder_id;
  UPDATE thread SET messages = messages - 1, unread = unread - (old.flags & 1 = 0) WHERE id = old.thread_id;
  DELETE FROM thread WHERE id = old.thread_id AND messages = 0;
END;

-- case mail_folder_tree 100
-- with SELECT id FROM account ORDER BY id
WITH RECURSIVE tree(id, path, depth) AS (
  SELECT id, name, 0 FROM folder WHERE account_id = ?1 AND parent_id IS NULL
  UNION ALL SELECT f.id, tree.path || '/' || f.name, depth + 1 FROM folder f JOIN tree ON f.parent_id = tree.id)
SELECT path, depth, role, total, unread FROM tree JOIN folder USING (id) ORDER BY role IS NULL, path;

-- case mail_message_list 100
-- with SELECT folder_id, date FROM message WHERE id % 997 = 0 ORDER BY id DESC
SELECT * FROM envelope WHERE folder_id = ?1 AND date <= ?2 ORDER BY date DESC LIMIT 50;

-- case mail_conversation_list 30
-- with SELECT 1 + id % 3, 1 + id % 3 * 20, id / 3 * 40 FROM label ORDER BY id
SELECT t.id, t.subject, t.last_date, t.messages, t.unread,
  (SELECT snippet FROM message WHERE thread_id = t.id ORDER BY date DESC LIMIT 1),
  (SELECT group_concat(l.name, ',' ORDER BY l.name) FROM thread_label tl JOIN label l ON l.id = tl.label_id WHERE tl.thread_id = t.id)
FROM thread t
WHERE t.account_id = ?1 AND t.snoozed_until IS NULL AND EXISTS (SELECT 1 FROM message m WHERE m.thread_id = t.id AND m.folder_id = ?2)
ORDER BY t.last_date DESC LIMIT 40 OFFSET ?3;

-- case mail_unified_inbox 10
SELECT * FROM envelope WHERE id IN (
  SELECT id FROM message WHERE folder_id IN (SELECT id FROM folder WHERE role = 'inbox') ORDER BY date DESC LIMIT 50)
ORDER BY date DESC;

-- case mail_open_thread 300
-- with SELECT thread_id FROM message WHERE id > 85000 AND id % 47 = 0 ORDER BY header_id
SELECT e.*, b.html FROM envelope e LEFT JOIN body b ON b.message_id = e.id WHERE e.thread_id = ?1 ORDER BY e.date;
SELECT r.message_id, r.kind, c.name, c.address FROM recipient r JOIN contact c ON c.id = r.contact_id
WHERE r.message_id IN (SELECT id FROM message WHERE thread_id = ?1);
SELECT a.id, a.name, a.size, a.content IS NOT NULL FROM message m JOIN attachment a ON a.message_id = m.id WHERE m.thread_id = ?1;

-- case mail_next_unread 1000
-- with SELECT folder_id, date FROM message WHERE id % 97 = 0 ORDER BY header_id
SELECT id FROM message WHERE folder_id = ?1 AND flags & 1 = 0 AND date > ?2 ORDER BY date LIMIT 1;

-- case mail_label_view 30
-- with SELECT name FROM label ORDER BY id
SELECT t.* FROM thread t JOIN thread_label tl ON tl.thread_id = t.id JOIN label l ON l.id = tl.label_id
WHERE l.name = ?1 ORDER BY t.last_date DESC, t.id LIMIT 40;

-- case mail_label_badges 3
SELECT l.id, l.name, count(t.id) FROM label l LEFT JOIN thread_label tl ON tl.label_id = l.id
  LEFT JOIN thread t ON t.id = tl.thread_id AND t.unread > 0 GROUP BY l.id ORDER BY l.name;

-- case mail_starred 3
SELECT e.* FROM envelope e JOIN folder f ON f.id = e.folder_id WHERE e.flags & 2 AND f.role IS NOT 'trash' ORDER BY e.date DESC LIMIT 100;

-- case mail_complete_address 200
-- with SELECT substr(word, 1, 2 + id % 2) FROM vocabulary WHERE id % 3 = 0 AND id < 600 ORDER BY id
SELECT name, address FROM contact WHERE (address >= ?1 AND address < ?1 || '~') OR (name >= ?1 AND name < ?1 || '~')
ORDER BY times_seen DESC, last_seen DESC, id LIMIT 8;

-- case mail_search_words 50
-- with SELECT a.word, substr(b.word, 1, 3) FROM vocabulary a JOIN vocabulary b ON b.id = a.id * 7 WHERE a.id < 50 ORDER BY a.id
SELECT * FROM envelope WHERE id IN (
  SELECT message_id FROM posting WHERE word = ?1 INTERSECT SELECT message_id FROM posting WHERE word BETWEEN ?2 AND ?2 || '~')
ORDER BY date DESC LIMIT 50;

-- case mail_with_contact 50
-- with SELECT sender_id FROM message WHERE id % 1999 = 0 ORDER BY id
SELECT id, subject, date FROM message WHERE sender_id = ?1 OR id IN (SELECT message_id FROM recipient WHERE contact_id = ?1)
ORDER BY date DESC LIMIT 20;

-- case mail_attachment_browser 5
-- with VALUES ('image/%', 0), ('application/pdf', 0), ('image/%', 60), ('image/%', 120), ('application/pdf', 60)
SELECT a.id, a.name, a.size, m.subject, m.date FROM attachment a JOIN message m ON m.id = a.message_id
WHERE a.mime LIKE ?1 ORDER BY m.date DESC, a.id LIMIT 60 OFFSET ?2;

-- case mail_mailing_lists 2
SELECT headers ->> 'list' AS list, count(*), sum(flags & 1 = 0), max(date), sum(size) FROM message
WHERE folder_id IN (1, 2) AND date > 1670000000 AND list IS NOT NULL GROUP BY list ORDER BY 2 DESC;

-- case mail_awaiting_reply 10
-- with SELECT 3 + id % 2 * 20, 1699000000 - id * 300000 FROM label WHERE id <= 10 ORDER BY id
SELECT m.id, m.subject, m.date FROM message m WHERE m.folder_id = ?1 AND m.date > ?2
  AND NOT EXISTS (SELECT 1 FROM message later WHERE later.thread_id = m.thread_id AND later.date > m.date) ORDER BY m.date;

-- case mail_receive 300
-- with SELECT folder_id, 400000 + m.id, header_id, iif(m.id % 4, upper(address), 'new' || address), subject FROM message m JOIN contact c ON c.id = sender_id WHERE m.id > 90000 AND m.id % 29 = 0 ORDER BY header_id
INSERT INTO contact(address, times_seen, last_seen) VALUES (?4, 1, 1700000000 + ?2)
ON CONFLICT (address) DO UPDATE SET times_seen = times_seen + 1, last_seen = excluded.last_seen;
INSERT INTO message(folder_id, uid, thread_id, header_id, sender_id, subject, date, size, flags, snippet, headers)
VALUES (?1, ?2, (SELECT thread_id FROM message WHERE header_id = ?3), '<reply' || ?3, (SELECT id FROM contact WHERE address = ?4),
  ?5, 1700000000 + ?2, 4000, 0, 'Thanks, that works for me', json_object('mailer', 'Post 1')) RETURNING id, thread_id;
INSERT INTO recipient VALUES (last_insert_rowid(), 1, 'to');
INSERT OR IGNORE INTO posting SELECT value, last_insert_rowid() FROM json_each('["' || replace(?5, ' ', '","') || '"]');
UPDATE folder SET sync_state = json_set(sync_state, '$.modseq', ?2) WHERE id = ?1;

-- case mail_sync_flags 20
-- with SELECT folder_id, json_group_array(json_array(uid, flags | (id % 9 = 0) * 2) ORDER BY uid), min(uid), max(uid) FROM message WHERE folder_id = 1 AND id > 90000 AND id % 101 > 0 GROUP BY (id - 1) / 500
UPDATE message SET flags = server.flags FROM (SELECT value ->> 0 AS uid, value ->> 1 AS flags FROM json_each(?2)) server
WHERE message.folder_id = ?1 AND message.uid = server.uid AND message.flags <> server.flags;
DELETE FROM message WHERE folder_id = ?1 AND uid BETWEEN ?3 AND ?4 AND uid NOT IN (SELECT value ->> 0 FROM json_each(?2));

-- case mail_mark_thread_read 300
-- with SELECT id FROM thread WHERE unread > 0 ORDER BY last_date DESC
INSERT INTO task(folder_id, action) SELECT folder_id, json_object('kind', 'flag', 'uid', uid) FROM message WHERE thread_id = ?1 AND flags & 1 = 0;
UPDATE message SET flags = flags | 1 WHERE thread_id = ?1 AND flags & 1 = 0;
SELECT sum(unread) FROM folder WHERE role = 'inbox';

-- case mail_archive_thread 200
-- with SELECT id, account_id, 1 + id % 30 FROM thread WHERE id > 36000 AND id % 19 = 0 ORDER BY subject, id
UPDATE message SET folder_id = (SELECT id FROM folder WHERE account_id = ?2 AND role = 'archive')
WHERE thread_id = ?1 AND folder_id = (SELECT id FROM folder WHERE account_id = ?2 AND role = 'inbox');
INSERT OR IGNORE INTO thread_label VALUES (?1, ?3);

-- case mail_background_tick 200
-- with SELECT 1700000000 + id * 60 FROM contact WHERE id <= 200 ORDER BY id
UPDATE thread SET snoozed_until = NULL, last_date = ?1 WHERE snoozed_until <= ?1 RETURNING id;
DELETE FROM task WHERE id = (SELECT id FROM task WHERE not_before <= ?1 ORDER BY tries, id LIMIT 1) RETURNING folder_id, action ->> 'kind', action ->> 'uid';
SELECT m.id, m.uid FROM message m LEFT JOIN body b ON b.message_id = m.id
WHERE m.folder_id = 21 AND m.date > ?1 - 2592000 AND b.message_id IS NULL ORDER BY m.date DESC LIMIT 10;

-- case mail_empty_trash 2
-- with VALUES (2), (1)
DELETE FROM message WHERE folder_id = (SELECT id FROM folder WHERE account_id = ?1 AND role = 'trash') AND date < 1697000000;

-- case mail_trim_cache 1
SELECT (SELECT sum(length(content)) FROM attachment), (SELECT sum(length(html)) FROM body);
UPDATE attachment SET content = NULL WHERE content IS NOT NULL AND message_id IN (SELECT id FROM message WHERE flags & 3 = 1 AND date < 1699000000);
DELETE FROM body WHERE message_id IN (SELECT message_id FROM body WHERE opened IS NOT NULL ORDER BY opened LIMIT 500);
