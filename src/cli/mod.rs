//! The command line.

mod overrides;
