//! The categories of characters and their folded forms, as SQLite's tokenizers see them.
//!
//! SQLite's tables are of Unicode 6.1 and will not change, since indexes depend on them. The data here was
//! found by giving those tokenizers every character, and a test in `pleach-oracle` does that again.
//!
//! - `categories.txt` has `start:category` for each run of characters. In a run of `LC`, upper and lower
//!   case alternate. SQLite gives those of `--` no category, and takes them for letters.
//! - `cases.txt` has `start:count:step:lower` for each run of upper-case letters.

use std::sync::LazyLock;

/// In the order of their bits in [`Categories`].
const CATEGORY_NAMES: [&str; 31] = [
    "--", "Cc", "Cf", "Cn", "Co", "Cs", "Ll", "Lm", "Lo", "Lt", "Lu", "Mc", "Me", "Mn", "Nd", "Nl",
    "No", "Pc", "Pd", "Pe", "Pf", "Pi", "Po", "Ps", "Sc", "Sk", "Sm", "So", "Zl", "Zp", "Zs",
];

/// Each word is a letter, and then its forms with one diacritic.
const WITH_ONE_DIACRITIC: &str = "aàáâãäåāăąǎȁȃȧḁạả bḃḅḇ cçćĉċč dďḋḍḏḑḓ eèéêëēĕėęěȅȇȩḙḛẹẻẽ fḟ gĝğġģǧǵḡ \
    hĥȟḣḥḧḩḫẖ iìíîïĩīĭįİǐȉȋḭỉị jĵǰ kķǩḱḳḵ lĺļľḷḻḽ mḿṁṃ nñńņňǹṅṇṉṋ oòóôõöōŏőơǒǫȍȏȯọỏ pṕṗ rŕŗřȑȓṙṛṟ \
    sśŝşšșṡṣ tţťțṫṭṯṱẗ uùúûüũūŭůűųưǔȕȗṳṵṷụủ vṽṿ wŵẁẃẅẇẉẘ xẋẍ yýÿŷȳẏẙỳỵỷỹ zźżžẑẓẕ";
const WITH_TWO_DIACRITICS: &str =
    "aǟǻấầẩẫậắằẳẵặ cḉ eḕḗḝếềểễệ iḯ lḹ oǭȫȭȱṍṏṑṓốồổỗộớờởỡợ rṝ sṥṧṩ uǖǘǚǜṹṻứừửữự";

/// The characters below this have an entry each. No later one is folded.
const TABLE_SIZE: usize = 0x10500;
const REPLACEMENT: u32 = char::REPLACEMENT_CHARACTER as u32;

static TABLES: LazyLock<Tables> = LazyLock::new(Tables::parse);

/// A set of general categories.
#[derive(Clone, Copy)]
pub struct Categories(u32);

/// Which letters lose their diacritics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Diacritics {
    Keep,
    RemoveSingle,
    RemoveAll,
}

struct Tables {
    characters: Vec<Character>,
    /// The start and the category of each run past those.
    runs: Vec<(u32, u8)>,
}

#[derive(Clone, Copy, Default)]
struct Character {
    category: u8,
    /// The letter that is left without its diacritics, or zero. Upper case if there are two.
    base: u8,
    /// What its lower case adds to its low 16 bits.
    to_lower: u16,
}

impl Categories {
    pub const DEFAULT: &str = "L* N* Co";

    /// A list of names such as `Lu`, or `L*` for a whole class.
    pub fn parse(list: &str) -> Option<Categories> {
        let mut set = 0;
        for word in list.split([' ', '\t']).filter(|word| !word.is_empty()) {
            let (class, kind) =
                word.as_bytes().first_chunk().map(|&[class, kind]| (class, kind))?;
            let is_named = |name: &[u8]| name[0] == class && (name[1] == kind || kind == b'*');
            let named =
                (1..CATEGORY_NAMES.len()).filter(|&it| is_named(CATEGORY_NAMES[it].as_bytes()));
            let bits = named.fold(0, |bits, it| bits | 1 << it);
            if bits == 0 && (class, kind) != (b'L', b'C') {
                return None;
            }
            set |= bits | 1;
        }
        Some(Categories(set))
    }

    #[inline]
    pub fn has(self, code: u32) -> bool {
        let Tables { characters, runs } = &*TABLES;
        let category = match characters.get(code as usize) {
            Some(character) => character.category,
            None => runs[runs.partition_point(|run| run.0 <= code) - 1].1,
        };
        self.0 >> category & 1 == 1
    }
}

impl Tables {
    fn parse() -> Tables {
        let number = |hex: &str| u32::from_str_radix(hex, 16).expect("the tables have numbers");
        let category = |name| CATEGORY_NAMES.iter().position(|it| *it == name).unwrap_or(0) as u8;
        let starts = include_str!("categories.txt")
            .split_ascii_whitespace()
            .filter_map(|it| it.split_once(':'));
        let starts: Vec<(u32, &str)> = starts.map(|(start, name)| (number(start), name)).collect();
        let (mut characters, mut runs) = (vec![Character::default(); TABLE_SIZE], Vec::new());
        for (index, &(start, name)) in starts.iter().enumerate() {
            let end = starts.get(index + 1).map_or(start, |next| next.0);
            let turns =
                if name == "LC" { [category("Lu"), category("Ll")] } else { [category(name); 2] };
            let own = characters.iter_mut().take(end as usize).skip(start as usize);
            own.zip(turns.iter().cycle()).for_each(|(character, &it)| character.category = it);
            if end as usize > TABLE_SIZE {
                let len = if name == "LC" { end - start } else { 1 };
                runs.extend((start..start + len).zip(turns.into_iter().cycle()));
            }
        }
        for run in include_str!("cases.txt").split_ascii_whitespace() {
            let fields: Vec<u32> = run.split(':').map(number).collect();
            let letters = characters[fields[0] as usize..].iter_mut().step_by(fields[2] as usize);
            letters
                .take(fields[1] as usize)
                .for_each(|it| it.to_lower = fields[3].wrapping_sub(fields[0]) as u16);
        }
        for (words, case) in [(WITH_ONE_DIACRITIC, 0), (WITH_TWO_DIACRITICS, b'a' - b'A')] {
            for word in words.split(' ') {
                word.chars()
                    .skip(1)
                    .for_each(|it| characters[it as usize].base = word.as_bytes()[0] - case);
            }
        }
        Tables { characters, runs }
    }
}

/// Whether it is one of the combining marks that the folded letters have. Those never end a word.
#[inline]
pub fn is_diacritic(code: u32) -> bool {
    matches!(
        code,
        0x300..=0x304 | 0x306..=0x30c | 0x30f | 0x311 | 0x31b | 0x323..=0x328 | 0x32d | 0x32e | 0x330 | 0x331
    )
}

/// The character in lower case, and without such diacritics. None if it is one itself.
#[inline]
pub fn fold(code: u32, diacritics: Diacritics) -> Option<u32> {
    if code < 0x80 {
        return Some((code as u8).to_ascii_lowercase().into());
    }
    let characters = &TABLES.characters;
    let Some(character) = characters.get(code as usize) else { return Some(code) };
    let lower = code & !0xffff | u32::from((code as u16).wrapping_add(character.to_lower));
    match (diacritics, characters[lower as usize].base) {
        (Diacritics::Keep, _) => Some(lower),
        (_, base @ b'a'..=b'z') | (Diacritics::RemoveAll, base @ 1..) => {
            Some(base.to_ascii_lowercase().into())
        }
        _ => (!is_diacritic(lower)).then_some(lower),
    }
}

/// The character at `start`, and its end. A first byte takes all continuation bytes after it, and a
/// stray one stands for itself.
#[inline]
pub fn decode(text: &[u8], start: usize) -> (u32, usize) {
    let (first, mut end) = (text[start], start + 1);
    if first < 0xc0 {
        return (first.into(), end);
    }
    let mut code = u32::from(first) & 0x7f >> first.leading_ones();
    while let Some(byte @ 0x80..0xc0) = text.get(end) {
        (code, end) = (code << 6 | u32::from(byte & 0x3f), end + 1);
    }
    (
        if matches!(code, ..0x80 | 0xd800..0xe000 | 0xfffe | 0xffff) { REPLACEMENT } else { code },
        end,
    )
}

#[inline]
pub fn encode(code: u32, out: &mut Vec<u8>) {
    let part = |shift: u32| 0x80 | (code >> shift) as u8 & 0x3f;
    match code {
        ..0x80 => out.push(code as u8),
        0x80..0x800 => out.extend([0xc0 | (code >> 6) as u8, part(0)]),
        0x800..0x10000 => out.extend([0xe0 | (code >> 12) as u8, part(6), part(0)]),
        _ => out.extend([0xf0 | (code >> 18) as u8 & 7, part(12), part(6), part(0)]),
    }
}
