//! Takes the currency sign off an amount of money: `$1,250.50`, `-£5`, `($3.00)`, `1 234,50 €`, `CHF 12`.

use super::number;

/// Where these lead an amount, the decimal mark is a point.
const POINT_SIGNS: [&str; 13] =
    ["US$", "AU$", "CA$", "NZ$", "HK$", "A$", "C$", "S$", "$", "£", "¥", "￥", "₹"];
const OTHER_SIGNS: [&str; 16] =
    ["AR$", "MX$", "NT$", "R$", "€", "₩", "₽", "₺", "₪", "₫", "₱", "₴", "₦", "฿", "円", "元"];

/// These count only with a space between them and the digits. Without one they may be part of a code.
const WORDS: [&str; 31] = [
    "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "CNY", "INR", "BRL", "MXN", "SEK",
    "NOK", "DKK", "PLN", "CZK", "HUF", "HKD", "SGD", "KRW", "RUB", "ZAR", "kr", "kr.", "zł", "Kč",
    "Fr.", "Rs", "Rs.", "Rp",
];

/// Their amounts are grouped by lakhs and crores, as in `12,34,567.50`.
const RUPEES: [&str; 4] = ["₹", "Rs", "Rs.", "INR"];

const MINUS_SIGNS: [char; 2] = ['-', '\u{2212}'];

pub type Currency = &'static str;

/// The currency of a cell if it names one, and what is left as the text of a number.
pub fn split(cell: &str) -> (Option<Currency>, String) {
    let cell = cell.trim();
    let (outer_minus, cell) = without_minus(cell);
    let named = without_currency(cell.strip_prefix('+').unwrap_or(cell));
    let (currency, cell) = named.map_or((None, cell), |(it, rest)| (Some(it), rest));
    // Spreadsheets write a zero as a dash in their accounting format.
    if currency.is_some() && cell == "-" {
        return (currency, "0".to_owned());
    }
    let (inner_minus, digits) = if outer_minus { (false, cell) } else { without_minus(cell) };
    let sign = if outer_minus || inner_minus { "-" } else { "" };
    let digits = currency.map_or_else(|| digits.to_owned(), |it| standard_digits(digits, it));
    (currency, format!("{sign}{digits}"))
}

/// Whether a cell is an amount that names its currency.
pub fn is_amount(cell: &str) -> bool {
    matches!(split(cell), (Some(_), digits) if number::is_number(&digits))
}

/// Rewrites the spellings that are a number only beside a currency.
fn standard_digits(digits: &str, currency: Currency) -> String {
    let groups: Vec<&str> = digits.split(',').collect();
    match (&groups[..], digits.strip_suffix(['-', '–'])) {
        // A dash stands for no cents, as in `12,-`.
        (_, Some(whole)) if whole.ends_with([',', '.']) => {
            standard_digits(&format!("{whole}00"), currency)
        }
        ([_, pairs @ .., _], _)
            if RUPEES.contains(&currency)
                && !pairs.is_empty()
                && pairs.iter().all(|pair| pair.len() == 2) =>
        {
            groups.concat()
        }
        _ => digits.replace(' ', "\u{a0}"),
    }
}

/// Whether the currency tells which mark is the decimal one.
pub fn has_decimal_point(currency: Currency) -> bool {
    POINT_SIGNS.contains(&currency)
}

/// Accountants put a negative amount in parentheses, or its sign at the end.
fn without_minus(text: &str) -> (bool, &str) {
    let enclosed = || text.strip_prefix('(')?.strip_suffix(')');
    let trailing = || text.strip_suffix('-').filter(|rest| rest.ends_with(char::is_numeric));
    text.strip_prefix(MINUS_SIGNS)
        .or_else(enclosed)
        .or_else(trailing)
        .map_or((false, text), |rest| (true, rest.trim()))
}

fn without_currency(text: &str) -> Option<(Currency, &str)> {
    let word = |word| {
        let after = text.strip_prefix(word).filter(|rest| rest.starts_with(char::is_whitespace));
        let before = text.strip_suffix(word).filter(|rest| rest.ends_with(char::is_whitespace));
        let rest = after.or(before)?.trim();
        // In `$12.50 CAD`, the word says more than the sign.
        Some((word, without_sign(rest).map_or(rest, |(_, digits)| digits)))
    };
    let found = WORDS.into_iter().find_map(word).or_else(|| without_sign(text));
    found.filter(|(_, rest)| !rest.is_empty())
}

fn without_sign(text: &str) -> Option<(Currency, &str)> {
    let sign = |sign| Some((sign, text.strip_prefix(sign).or(text.strip_suffix(sign))?.trim()));
    OTHER_SIGNS.into_iter().chain(POINT_SIGNS).find_map(sign)
}
