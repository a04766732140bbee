//! A URL as its text.

use url::Url;

use super::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use crate::Result;

super::as_text!(Url);
