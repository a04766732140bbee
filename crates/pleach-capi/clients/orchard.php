<?php
// Uses both of PHP's extensions on the database named by the argument, and prints the engine's name.

function expect($actual, $expected) {
    if ($actual !== $expected) {
        throw new LogicException(var_export($actual, true) . ' is not ' . var_export($expected, true));
    }
}

$pdo = new PDO("sqlite:$argv[1]", options: [PDO::ATTR_ERRMODE => PDO::ERRMODE_EXCEPTION]);
$pdo->exec('CREATE TABLE tree(id INTEGER PRIMARY KEY, name TEXT UNIQUE, height REAL, photo BLOB)');
$pdo->beginTransaction();
$insert = $pdo->prepare('INSERT INTO tree(name, height, photo) VALUES (:name, :height, zeroblob(8))');
foreach (['row 10' => 4.5, 'row 9' => 6.0, "o'hara" => 2.0] as $name => $height) {
    $insert->execute(['name' => $name, 'height' => $height]);
}
$pdo->commit();
expect($pdo->lastInsertId(), '3');
expect($pdo->query('SELECT id, height FROM tree WHERE name = ' . $pdo->quote("o'hara"))->fetch(PDO::FETCH_ASSOC),
    ['id' => 3, 'height' => 2.0]);
expect($pdo->query('SELECT name FROM tree')->getColumnMeta(0)['table'], 'tree');

try {
    $insert->execute(['name' => 'row 9', 'height' => 1]);
    throw new LogicException('a name was taken twice');
} catch (PDOException $error) {
    expect($error->errorInfo, ['23000', 19, 'UNIQUE constraint failed: tree.name']);
}

$pdo->sqliteCreateFunction('shout', 'strtoupper', 1);
$pdo->sqliteCreateCollation('human', 'strnatcmp');
$pdo->sqliteCreateAggregate('product', fn($so_far, $row, $it) => ($so_far ?? 1) * $it, fn($so_far) => $so_far, 1);
expect($pdo->query('SELECT shout(name) FROM tree ORDER BY name COLLATE human')->fetchAll(PDO::FETCH_COLUMN),
    ["O'HARA", 'ROW 9', 'ROW 10']);
expect($pdo->query('SELECT product(height) FROM tree')->fetchColumn(), 54.0);

$db = new SQLite3($argv[1]);
$db->enableExceptions(true);
$photo = $db->openBlob('tree', 'photo', 1, 'main', SQLITE3_OPEN_READWRITE);
fwrite($photo, 'leaf');
fclose($photo);
$copy = new SQLite3(':memory:');
$db->backup($copy);
expect($copy->querySingle('SELECT photo FROM tree WHERE id = 1'), "leaf\0\0\0\0");
$copy->setAuthorizer(fn($action) => $action === SQLite3::DELETE ? SQLite3::DENY : SQLite3::OK);
expect(@$copy->exec('DELETE FROM tree'), false);
expect($copy->lastErrorMsg(), 'not authorized');

echo $db->querySingle('SELECT sqlite_source_id()'), "\n";
