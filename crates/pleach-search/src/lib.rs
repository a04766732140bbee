//! Full-text search in the Pleach database: the modules `fts5`, `fts4` and `fts3`, and those that show
//! their terms. All three store the same [inverted index](pleach_access::inverted), and differ only
//! in their options, their query syntax and their functions.
//!
//! Start reading at `table`. Each module imports only those before it in this list:
//!
//! | module | what it holds |
//! | --- | --- |
//! | `error` | The errors that SQLite reports by a code alone. |
//! | `tokenizer` | Text to terms. |
//! | `definition` | The arguments of `CREATE VIRTUAL TABLE`. |
//! | `query` | The two query syntaxes, parsed into one tree. |
//! | `matching` | Which rows match a query, and where. |
//! | `storage` | The shadow tables, and changes to them. |
//! | `ranking` | BM25 scores, and the best rows of a query. |
//! | `excerpt` | `highlight`, `snippet`, `offsets` and `matchinfo`. |
//! | `table` | The virtual table: plans, cursors, changes and functions. |
//! | `vocabulary`, `token_table` | `fts5vocab` and `fts4aux`; `fts3tokenize`. |

#![forbid(unsafe_code)]

mod definition;
mod error;
mod excerpt;
mod matching;
mod query;
mod ranking;
mod storage;
mod table;
mod token_table;
mod tokenizer;
mod vocabulary;

use std::sync::Arc;

use pleach_access::virtual_table::Module;

use definition::Dialect;

pub fn fts5() -> Arc<dyn Module> {
    Arc::new(table::FullTextModule(Dialect::Fts5))
}

pub fn fts4() -> Arc<dyn Module> {
    Arc::new(table::FullTextModule(Dialect::Fts4))
}

pub fn fts3() -> Arc<dyn Module> {
    Arc::new(table::FullTextModule(Dialect::Fts3))
}

pub fn fts5vocab() -> Arc<dyn Module> {
    Arc::new(vocabulary::VocabularyModule::Fts5)
}

pub fn fts4aux() -> Arc<dyn Module> {
    Arc::new(vocabulary::VocabularyModule::Fts4)
}

pub fn fts3tokenize() -> Arc<dyn Module> {
    Arc::new(token_table::TokenModule)
}
