# Uses Ruby's sqlite3 gem on the database named by the argument, and prints the engine's name.

require "sqlite3"

def expect(actual, expected)
  raise "#{actual.inspect} is not #{expected.inspect}" unless actual == expected
end

db = SQLite3::Database.new(ARGV.fetch(0))
db.execute_batch("CREATE TABLE tree(id INTEGER PRIMARY KEY, name TEXT UNIQUE, height REAL); CREATE TABLE photo(data);")
db.transaction do
  db.prepare("INSERT INTO tree(name, height) VALUES (:name, :height)") do |insert|
    { "lime" => 4.5, "élan" => 6.0, "oak" => 2.0 }.each { |name, height| insert.execute(name:, height:) }
  end
end
expect(db.last_insert_row_id, 3)
expect(db.execute("SELECT id, name FROM tree WHERE height > ? ORDER BY id", [4]), [[1, "lime"], [2, "élan"]])
expect(db.table_info("tree").map { |column| column["type"].upcase }, %w[INTEGER TEXT REAL])

db.execute("INSERT INTO photo VALUES (?)", [SQLite3::Blob.new("\x00\xff".b)])
expect(db.get_first_value("SELECT data FROM photo"), "\x00\xff".b)

begin
  db.transaction { db.execute_batch("DELETE FROM photo; INSERT INTO tree(name) VALUES ('oak');") }
  raise "a name was taken twice"
rescue SQLite3::ConstraintException => error
  expect(error.message, "UNIQUE constraint failed: tree.name")
end
expect(db.get_first_value("SELECT count(*) FROM photo"), 1)

db.define_function("backwards") { |text| text.force_encoding("UTF-8").reverse }
db.create_aggregate("product", 1) do
  step { |context, value| context[:product] = (context[:product] || 1) * value }
  finalize { |context| context.result = context[:product] }
end
db.collation("by_length", Class.new { def compare(a, b) = [a.size, a] <=> [b.size, b] }.new)
expect(db.execute("SELECT backwards(name) FROM tree ORDER BY name COLLATE by_length").flatten, %w[kao emil nalé])
expect(db.get_first_value("SELECT product(height) FROM tree"), 54.0)

copy = SQLite3::Database.new(":memory:")
backup = SQLite3::Backup.new(copy, "main", db, "main")
backup.step(-1)
backup.finish
traced = []
copy.trace { |sql| traced << sql }
expect(copy.get_first_value("SELECT name FROM tree WHERE id = ?", 3), "oak")
expect(traced.last, "SELECT name FROM tree WHERE id = 3")

puts db.get_first_value("SELECT sqlite_source_id()")
db.close
