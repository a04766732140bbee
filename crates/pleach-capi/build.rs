//! Sets how the shared library is linked.

fn main() {
    // The library has no soname on purpose. A link named `libsqlite3.so.0` needs none, and with
    // that soname a program linked by `-lpleach_sqlite3` would silently load the system's SQLite.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        // Calls within the library must not reach a SQLite that the process has loaded too.
        println!("cargo::rustc-cdylib-link-arg=-Wl,-Bsymbolic");
        // The idle-snapshot thread outlives the last connection, so the code must outlive `dlclose`.
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    }
}
