//! The dashboard in a real browser, and the simulator and demo that fill it.

mod demo;
mod page;
mod simulate;
