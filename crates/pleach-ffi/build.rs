//! Compiles the variadic functions.

fn main() {
    const VARIADIC: &str = "src/boundary/variadic.c";
    println!("cargo::rerun-if-changed={VARIADIC}");
    cc::Build::new().file(VARIADIC).compile("pleach_variadic");
}
