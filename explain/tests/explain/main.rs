//! Explains changes whose causes are known: planted in seeded audiences, or written out by hand.

mod audience;
mod cells;
mod examples;
mod planted;
