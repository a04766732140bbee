//! What the generator knows of tables, and of the names that an expression may use.

/// Stands for the table's alias and its dot in the SQL of a column or of an index's condition.
pub const QUALIFIER: &str = "@";

/// The values that a column is given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ValueSet {
    /// Integers from about zero up to this bound.
    Integer(u32),
    /// Small multiples of a quarter.
    Real,
    Text,
    /// Every type, and the extremes of each.
    Mixed,
}

impl ValueSet {
    /// Whether sums of these values are exact and cannot overflow.
    pub fn is_summable(self) -> bool {
        matches!(self, ValueSet::Integer(_) | ValueSet::Real)
    }
}

/// A column or an expression.
#[derive(Clone, Debug)]
pub struct SqlTerm {
    pub sql: String,
    pub domain: ValueSet,
    /// Two of its values that compare equal are the same in every way.
    pub canonical: bool,
}

impl SqlTerm {
    pub fn computed(sql: String, domain: ValueSet) -> Self {
        Self { sql, domain, canonical: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ColumnRole {
    /// `id`: unique, never NULL, and at first 1, 2, 3 and so on.
    Key,
    /// `u`: an integer or NULL, and at first unique, so that unique indexes can be built.
    Serial,
    Plain,
    Generated,
}

#[derive(Clone, Debug)]
pub struct GenColumn {
    pub name: String,
    pub domain: ValueSet,
    pub canonical: bool,
    pub role: ColumnRole,
    /// Some unique index has had it, so a change of many rows could collide on its way.
    pub guarded: bool,
    pub nulls_percent: u32,
    pub skewed: bool,
}

impl GenColumn {
    pub fn plain(name: String, domain: ValueSet, canonical: bool) -> Self {
        Self {
            name,
            domain,
            canonical,
            role: ColumnRole::Plain,
            guarded: false,
            nulls_percent: 0,
            skewed: false,
        }
    }
}

/// A table, a view or a subquery.
#[derive(Clone, Debug, Default)]
pub struct GenTable {
    /// What stands for it in FROM.
    pub name: String,
    /// The name and the dot of the attached database that has the table, if one does.
    pub home: &'static str,
    /// The key comes first, if there is one.
    pub columns: Vec<GenColumn>,
    /// About how many rows it has.
    pub rows: usize,
    pub indexes: Vec<String>,
    /// The columns with which some index begins.
    pub leading_columns: Vec<String>,
    /// The keys of its expression indexes and the conditions of its partial ones, which queries should repeat.
    pub indexed_expressions: Vec<SqlTerm>,
    pub index_conditions: Vec<String>,
}

impl GenTable {
    pub fn has_key(&self) -> bool {
        self.columns[0].role == ColumnRole::Key
    }

    pub fn stored_columns(&self) -> Vec<GenColumn> {
        self.columns.iter().filter(|column| column.role != ColumnRole::Generated).cloned().collect()
    }

    /// The table's names with `qualifier` before each.
    pub fn scope(&self, qualifier: &str) -> FromScope {
        let column = |column: &GenColumn| SqlTerm {
            sql: format!("{qualifier}{}", column.name),
            domain: column.domain,
            canonical: column.canonical,
        };
        let expression = |term: &SqlTerm| SqlTerm {
            sql: term.sql.replace(QUALIFIER, qualifier),
            ..term.clone()
        };
        FromScope {
            columns: self.columns.iter().map(column).collect(),
            expressions: self.indexed_expressions.iter().map(expression).collect(),
            conditions: self
                .index_conditions
                .iter()
                .map(|condition| condition.replace(QUALIFIER, qualifier))
                .collect(),
            keys: self.has_key().then(|| vec![format!("{qualifier}id")]),
            rows: self.rows.max(1),
        }
    }
}

/// The rows that a FROM clause gives.
#[derive(Clone, Debug)]
pub struct FromScope {
    pub columns: Vec<SqlTerm>,
    pub expressions: Vec<SqlTerm>,
    pub conditions: Vec<String>,
    /// Columns that together tell every row from the others.
    pub keys: Option<Vec<String>>,
    /// About how many, which bounds the work that a statement may do for each.
    pub rows: usize,
}

impl FromScope {
    pub fn joined(&self, other: &FromScope, rows: usize) -> FromScope {
        FromScope {
            columns: [&self.columns[..], &other.columns].concat(),
            expressions: [&self.expressions[..], &other.expressions].concat(),
            conditions: [&self.conditions[..], &other.conditions].concat(),
            keys: self
                .keys
                .as_ref()
                .zip(other.keys.as_ref())
                .map(|(left, right)| [&left[..], right].concat()),
            rows,
        }
    }
}
