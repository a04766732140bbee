//! Takes the currency sign off an amount of money: `$1,250.50`, `-£5`, `($3.00)`, `1 234,50 €`, `CHF 12`.

/// Where these lead an amount, the decimal mark is a point.
const POINT_SIGNS: [&str; 13] =
    ["US$", "AU$", "CA$", "NZ$", "HK$", "A$", "C$", "S$", "$", "£", "¥", "￥", "₹"];
const OTHER_SIGNS: [&str; 12] = ["R$", "€", "₩", "₽", "₺", "₪", "₫", "₱", "₴", "₦", "฿", "円"];

/// These count only with a space between them and the digits. Without one they may be part of a code.
const WORDS: [&str; 19] = [
    "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "CNY", "INR", "BRL", "MXN", "SEK",
    "NOK", "DKK", "PLN", "kr", "zł", "Kč",
];

const MINUS_SIGNS: [char; 2] = ['-', '\u{2212}'];

pub type Currency = &'static str;

/// The currency of a cell if it names one, and what is left as the text of a number.
pub fn split(cell: &str) -> (Option<Currency>, String) {
    let cell = cell.trim();
    let (outer_minus, cell) = without_minus(cell);
    let (currency, cell) =
        without_currency(cell).map_or((None, cell), |(it, rest)| (Some(it), rest));
    // Spreadsheets write a zero as a dash in their accounting format.
    if currency.is_some() && cell == "-" {
        return (currency, "0".to_owned());
    }
    let (inner_minus, digits) = if outer_minus { (false, cell) } else { without_minus(cell) };
    let sign = if outer_minus || inner_minus { "-" } else { "" };
    // Beside a currency, a space or an apostrophe can only group digits.
    let digits =
        if currency.is_some() { &digits.replace([' ', '\'', '’'], "\u{a0}") } else { digits };
    (currency, format!("{sign}{digits}"))
}

/// Whether the currency tells which mark is the decimal one.
pub fn has_decimal_point(currency: Currency) -> bool {
    POINT_SIGNS.contains(&currency)
}

/// Accountants put a negative amount in parentheses.
fn without_minus(text: &str) -> (bool, &str) {
    let enclosed = || text.strip_prefix('(')?.strip_suffix(')');
    text.strip_prefix(MINUS_SIGNS)
        .or_else(enclosed)
        .map_or((false, text), |rest| (true, rest.trim()))
}

fn without_currency(text: &str) -> Option<(Currency, &str)> {
    let sign = |sign| Some((sign, text.strip_prefix(sign).or(text.strip_suffix(sign))?.trim()));
    let word = |word| {
        let after = text.strip_prefix(word).filter(|rest| rest.starts_with(char::is_whitespace));
        let before = text.strip_suffix(word).filter(|rest| rest.ends_with(char::is_whitespace));
        Some((word, after.or(before)?.trim()))
    };
    let signed = POINT_SIGNS.into_iter().chain(OTHER_SIGNS).find_map(sign);
    signed.or_else(|| WORDS.into_iter().find_map(word)).filter(|(_, rest)| !rest.is_empty())
}
