//! The symbols that a sequence may hold.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A set of visible ASCII symbols, without lower-case letters. As text it is `dna`, `iupac`,
/// `protein`, or the symbols themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Alphabet(u128);

const NAMED: [(&str, Alphabet); 3] =
    [("dna", Alphabet::DNA), ("iupac", Alphabet::IUPAC), ("protein", Alphabet::PROTEIN)];

impl Alphabet {
    /// A, C, G, T and N.
    pub const DNA: Self = Self::of(b"ACGTN");
    /// The nucleotides, every ambiguity code, and the gap. A code equals only itself.
    pub const IUPAC: Self = Self::of(b"ACGTNRYSWKMBDHV-");
    /// Every letter, the stop and the gap.
    pub const PROTEIN: Self = Self::of(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ*-");

    const fn of(symbols: &[u8]) -> Self {
        match symbols {
            [] => Self(0),
            [first, rest @ ..] => Self(Self::of(rest).0 | 1 << *first),
        }
    }

    fn contains(self, symbol: u8) -> bool {
        symbol < 128 && self.0 >> symbol & 1 == 1
    }

    /// The number of symbols.
    pub fn size(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The bits that a symbol takes.
    pub(crate) fn planes(self) -> usize {
        self.size().next_power_of_two().ilog2() as usize
    }

    pub(crate) fn is_nucleotides(self) -> bool {
        self.0 & !Self::IUPAC.0 == 0 && b"ACGT".iter().all(|&base| self.contains(base))
    }

    /// The four bases first, and the rest in order.
    pub(crate) fn symbols(self) -> Vec<u8> {
        let mut all: Vec<u8> = (0..128).filter(|&symbol| self.contains(symbol)).collect();
        all.sort_by_key(|symbol| !b"ACGT".contains(symbol));
        all
    }

    /// The symbol that a byte stands for: in upper case, and among nucleotides with T for U.
    #[inline]
    pub fn read(self, byte: u8) -> Option<u8> {
        match byte.to_ascii_uppercase() {
            b'U' if self.is_nucleotides() => Some(b'T'),
            symbol => self.contains(symbol).then_some(symbol),
        }
    }
}

impl FromStr for Alphabet {
    type Err = crate::InputError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = if text.eq_ignore_ascii_case("rna") { "dna" } else { text };
        if let Some((_, named)) = NAMED.iter().find(|(known, _)| name.eq_ignore_ascii_case(known)) {
            return Ok(*named);
        }
        // Lower case is more likely a mistyped name. The four start comments, headers or JSON.
        let add = |set: u128, byte: u8| {
            (byte.is_ascii_graphic() && !byte.is_ascii_lowercase() && !b"#>@{".contains(&byte))
                .then(|| set | 1 << byte)
        };
        text.bytes().try_fold(0, add).map(Self).filter(|set| set.size() >= 2).ok_or_else(|| {
            crate::InputError::Option(format!("an alphabet is dna, iupac, protein, or two or more upper-case ASCII symbols other than #, >, @ and {{, not {text:?}"))
        })
    }
}

impl fmt::Display for Alphabet {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match NAMED.iter().find(|(_, named)| named == self) {
            Some((name, _)) => out.pad(name),
            None => out.pad(&String::from_utf8_lossy(&self.symbols())),
        }
    }
}

impl TryFrom<String> for Alphabet {
    type Error = crate::InputError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Alphabet> for String {
    fn from(alphabet: Alphabet) -> Self {
        alphabet.to_string()
    }
}
