//! SQL values and their row and key encodings in the Pleach database.
