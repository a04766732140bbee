//! The terminal and standard input: colours, progress bars, Ctrl-C, and reads that can be interrupted.

mod activity;
mod colour;
mod input;
mod interrupt;

pub use activity::{Activity, Busy, FileProgress, share_progress};
pub use colour::{Colour, escape_controls, wants_colour};
pub use input::{Piped, TypedInput, without_control_echo};
pub use interrupt::CtrlC;
