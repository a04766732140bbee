//! Calls of the built-in functions, mostly with arguments of the kind they expect and often with others.

use super::CaseGenerator;
use crate::case::{StepKind, Strictness};

/// A letter for each argument says which kind it expects; those after `/` may be left out.
/// `n` number, `i` small integer, `t` text, `f` format, `d` date, `m` modifier, `s` date format, `j` JSON, `p` path.
const SIGNATURES: &str = "
    abs(n) char(i/i) coalesce(tn/t) concat(t/nt) concat_ws(tt/nt) format(f/ntn) glob(tt) hex(t) ifnull(tn) iif(ntn)
    instr(tt) length(t) like(tt/t) lower(t) ltrim(t/t) max(nt/n) min(nt/n) nullif(nn) octet_length(t) printf(f/nnt)
    quote(t) quote(n) replace(ttt) round(n/i) rtrim(t/t) sign(n) substr(ti/i) substring(ti/i) trim(t/t) typeof(n)
    unhex(t/t) unicode(t) upper(t) zeroblob(i)
    acos(n) asinh(n) atan2(nn) ceil(n) cos(n) degrees(n) exp(n) floor(n) ln(n) log(n/n) log10(n) log2(n) mod(nn) pow(nn)
    radians(n) sqrt(n) tanh(n) trunc(n) acosh(n) asin(n) atan(n) atanh(n) cosh(n) pi() sin(n) sinh(n) tan(n)
    likely(n) soundex(t) unistr(t) unistr_quote(t) json_error_position(j) json_patch(jj) json_pretty(j)
    date(d/mm) time(d/mm) datetime(d/mmm) julianday(d/mm) unixepoch(d/mm) strftime(sd/mm) timediff(dd)
    json(j) json_array(/jnt) json_array_length(j/p) json_extract(jp/p) json_insert(jpn) json_object(tj) json_quote(t)
    json_remove(jp/p) json_replace(jpt) json_set(jpn) json_type(j/p) json_valid(j)
    jsonb(j) jsonb_array(/jnt) jsonb_extract(jp/p) jsonb_patch(jj) jsonb_remove(jp/p) jsonb_set(jpt)";

const OPERATORS: [&str; 14] =
    ["+", "-", "*", "/", "%", "<<", ">>", "&", "|", "||", "<", "=", "AND", "OR"];
const CASTS: [&str; 5] = ["INTEGER", "REAL", "TEXT", "NUMERIC", "BLOB"];

/// Literals of each kind, parted by `;`.
const NUMBERS: &str = "0;1;-1;2;10;255;0.5;-0.5;1.5;2.5;-2.5;0.1;1e-7;123456.789;1e15;1e21;1e308;-1e308;2147483648;\
    9007199254740993;9223372036854775807;-9223372036854775808;'12';' 12 ';'1.5e2';'12abc';'0x10';'-';'.5';'1e'";
const SMALL: &str = "0;1;2;3;-1;-2;-5;7;65;233;1.5;'2';'x'";
const TEXTS: &str = "'';' ';'a';'A';'abc';'aXbXc';'X';' a b ';'é';'naïve É';'日本語';'%';'a%';'_b_';'*';'[a-c]*';'it''s';\
    '4142';'4a 4B';'\\';12;1.0;x'';x'4142'";
const FORMATS: &str = "'%d';'%5d|%-5d|';'%05d';'%+d';'%,d';'%x %X %o';'%f';'%.2f';'%10.3f|';'%e';'%g';'%!.20g';'%s';\
    '%.2s|%5s|';'%q %Q';'%w';'%c';'%%';'%i %u';'%#x';'% d';'%lld';'%';'plain'";
const DATES: &str = "'2024-02-29';'2023-01-31 12:34:56';'2000-01-01T00:00:00.125';'1999-12-31 23:59:59.999';'12:30';\
    '2024-03-10 08:00+05:30';'2024-06-01 10:00Z';'0000-01-01';'9999-12-31 23:59:59';'2023-02-30';'2023-13-01';'2024-1-1';\
    2460000.5;0;1700000000;'2451545'";
const MODIFIERS: &str = "'+1 day';'-1 month';'+13 months';'+1 year';'1.5 hours';'-90 minutes';'+0.5 seconds';\
    'start of month';'start of year';'start of day';'weekday 0';'weekday 3';'unixepoch';'julianday';'auto';'subsec';\
    'floor';'ceiling';'+01:30';'+0001-02-03';'1 fortnight'";
const DATE_FORMATS: &str = "'%Y-%m-%d';'%H:%M:%f';'%j %w %u';'%W %U %V %G';'%s';'%J';'%F %T';'%e %k %l %I %p %P';'%R%%';'%z'";
const DOCUMENTS: &str = r#"'{}';'[]';'null';'1.50';'"x"';'[1, 2.0, "a", null, true]';'{"a":1,"b":{"c":[1,2,{"d":"é\n"}]}}';'{"a":1,"a":2}';' [ [ ] , { } ] ';'{"a b":1e2}';'[1,';'{"a"}';'"\u00e9"';7"#;
const PATHS: &str =
    r#"'$';'$.a';'$.b.c';'$.b.c[2].d';'$[0]';'$[#-1]';'$[#]';'$[9]';'$."a b"';'$.x.y';'$[';'$.'"#;

impl CaseGenerator<'_> {
    pub(super) fn function_call(&mut self) {
        self.bound = self.pick(&[0, 0, 100]);
        let call = match self.random.u32(..100) {
            0..10 => {
                format!("{} {} {}", self.argument('n'), self.pick(&OPERATORS), self.argument('n'))
            }
            10..15 => format!("CAST({} AS {})", self.argument('n'), self.pick(&CASTS)),
            15..18 => format!(
                "{} {} {}",
                self.argument('j'),
                self.pick(&["->", "->>"]),
                self.argument('p')
            ),
            _ => self.named_call(),
        };
        self.push(StepKind::Query(Strictness::default()), format!("SELECT {call}"));
    }

    fn named_call(&mut self) -> String {
        let signature = self.pick(&SIGNATURES.split_whitespace().collect::<Vec<_>>());
        let (name, kinds) = signature.trim_end_matches(')').split_once('(').unwrap_or_default();
        let (required, optional) = kinds.split_once('/').unwrap_or((kinds, ""));
        let kinds =
            required.chars().chain(optional.chars().take(self.random.usize(..=optional.len())));
        let arguments: Vec<String> = kinds.map(|kind| self.argument(kind)).collect();
        format!("{name}({})", arguments.join(", "))
    }

    fn argument(&mut self, kind: char) -> String {
        let literals = match (self.random.u32(..100), kind) {
            (0..4, _) => "NULL",
            // A large count would ask for gigabytes.
            (_, 'i') => SMALL,
            (4..10, _) => NUMBERS,
            (10..16, 'j' | 'p') => SMALL,
            (10..16, _) | (_, 't') => TEXTS,
            (_, 'f') => FORMATS,
            (_, 'd') => DATES,
            (_, 'm') => MODIFIERS,
            (_, 's') => DATE_FORMATS,
            (_, 'j') => DOCUMENTS,
            (_, 'p') => PATHS,
            _ => NUMBERS,
        };
        let literal = self.pick(&literals.split(';').collect::<Vec<_>>());
        self.passed(literal)
    }
}
