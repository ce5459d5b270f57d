//! `rust-embed` notices a changed file of the dashboard, but not a new one.

fn main() {
    println!("cargo::rerun-if-changed=dashboard");
}
