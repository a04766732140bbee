//! Control characters on a terminal: the colours that we send, and those in data, which we must not.

#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Blue = 34,
    Magenta = 35,
    Grey = 90,
}

impl Colour {
    pub fn paint(self, text: &str) -> String {
        if wants_colour() { format!("\x1b[{}m{text}\x1b[0m", self as u8) } else { text.to_owned() }
    }
}

pub fn wants_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Spells out the characters that could move the cursor, recolour the screen or turn the line around.
pub fn escape_controls(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' | '\t' => escaped.push(character),
            '\r' => escaped.push_str("\\r"),
            _ if character.is_control() => {
                escaped.push_str(&format!("\\x{:02x}", u32::from(character)))
            }
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                escaped.extend(character.escape_unicode())
            }
            _ => escaped.push(character),
        }
    }
    escaped
}
