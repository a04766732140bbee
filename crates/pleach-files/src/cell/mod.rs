//! Reads cells of text as numbers, amounts of money or dates, and decides which of these a column holds.

pub mod amount;
pub mod conversion;
pub mod date;
pub mod evidence;
pub mod number;
pub mod spelling;
