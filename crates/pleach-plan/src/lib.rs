//! Schema, name binding and query planning of the Pleach database.
