# Uses Perl's DBD::SQLite on the database named by the argument, and prints the engine's name.

use v5.36;
use DBI;

sub expect ($actual, $expected) { $actual eq $expected or die "<$actual> is not <$expected>" }

my $db = DBI->connect("dbi:SQLite:dbname=$ARGV[0]", "", "", { RaiseError => 1, PrintError => 0 });
$db->do("CREATE TABLE tree(id INTEGER PRIMARY KEY, name TEXT UNIQUE, height REAL)");

my @changed;
$db->sqlite_update_hook(sub ($action, $schema, $table, $rowid) { push @changed, "$table $rowid" });
$db->begin_work;
my $insert = $db->prepare("INSERT INTO tree(name, height) VALUES (?, ?)");
$insert->execute(@$_) for [ "lime", 4.5 ], [ "hornbeam", 6 ], [ "oak", 2 ];
$db->commit;
expect("@changed", "tree 1 tree 2 tree 3");
expect($db->last_insert_id, 3);
expect(join(",", $db->primary_key(undef, undef, "tree")), "id");

eval { $insert->execute("oak", 1) };
expect($db->errstr, "UNIQUE constraint failed: tree.name");

$db->sqlite_create_function("shout", 1, sub ($text) { uc $text });
$db->sqlite_create_collation("by_length", sub ($left, $right) { length $left <=> length $right });
my $names = $db->selectcol_arrayref("SELECT shout(name) FROM tree ORDER BY name COLLATE by_length");
expect("@$names", "OAK LIME HORNBEAM");
expect($db->selectrow_array("SELECT name FROM tree WHERE name REGEXP '^h.*m\$' COLLATE perl"), "hornbeam");

say scalar $db->selectrow_array("SELECT sqlite_source_id()");
$db->disconnect;
