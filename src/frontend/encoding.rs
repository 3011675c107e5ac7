//! From the bytes of a file to its text, and back.
//!
//! Invariant: decoded text has no byte-order mark and ends its lines with `\n` alone, so every
//! way of saving a model gives the same text outside comments, with the same line numbers.

use super::error::{Result, SourceError, WHOLE_FILE};
use super::limits;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The characters of the bytes 0x80 to 0x9f, where Windows-1252 differs from Latin-1.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Encoding {
    Utf8,
    /// Windows-1252, which extends Latin-1. Valid UTF-8 sequences are still read as UTF-8, since
    /// files that were pasted together can mix the two.
    Latin1,
    Utf16 {
        big_endian: bool,
    },
}

/// The text of a model file.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let mut text = Encoding::of(bytes)?.decode(bytes)?;
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    if text.starts_with(BYTE_ORDER_MARK) {
        text.remove(0);
    }
    Ok(text)
}

/// Saves `text`, an edited copy of `decode(original)`, with the encoding, byte-order mark and line
/// ends of `original`.
pub fn encode_like(original: &[u8], text: &str) -> Result<Vec<u8>> {
    let encoding = Encoding::of(original)?;
    let model = encoding.decode(original)?;
    let count = |pattern: &str| model.matches(pattern).count();
    let both = count("\r\n");
    let ends = [(count("\r") - both, "\r"), (both, "\r\n"), (count("\n") - both, "\n")];
    let commonest = ends.into_iter().max_by_key(|&(count, _)| count).map_or("\n", |(_, end)| end);
    let mut text = text.replace('\n', commonest);
    if model.starts_with(BYTE_ORDER_MARK) {
        text.insert(0, BYTE_ORDER_MARK);
    }
    Ok(match encoding {
        Encoding::Utf8 => text.into_bytes(),
        Encoding::Latin1 => {
            let bytes = text.chars().map(latin1_byte).collect::<Option<_>>();
            bytes.unwrap_or_else(|| text.into_bytes())
        }
        Encoding::Utf16 { big_endian } => {
            let order = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
            text.encode_utf16().flat_map(order).collect()
        }
    })
}

impl Encoding {
    fn of(bytes: &[u8]) -> Result<Encoding> {
        limits::FILE_BYTES.check(bytes.len(), &WHOLE_FILE)?;
        // In UTF-16 without a mark, every other byte of ASCII text is zero.
        let opening = &bytes[..bytes.len().min(1024)];
        let is_mostly_zero = |parity: usize| {
            let zeros = opening.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
            zeros * 4 > opening.len()
        };
        Ok(match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return Err(not_text("the file is in UTF-32, which is not supported"));
            }
            [0xff, 0xfe, ..] => Encoding::Utf16 { big_endian: false },
            [0xfe, 0xff, ..] => Encoding::Utf16 { big_endian: true },
            _ if is_mostly_zero(0) != is_mostly_zero(1) => {
                Encoding::Utf16 { big_endian: is_mostly_zero(0) }
            }
            _ if std::str::from_utf8(bytes).is_ok() => Encoding::Utf8,
            _ => Encoding::Latin1,
        })
    }

    fn decode(self, bytes: &[u8]) -> Result<String> {
        let mut text = String::with_capacity(bytes.len());
        if let Encoding::Utf16 { big_endian } = self {
            let (pairs, []) = bytes.as_chunks() else {
                return Err(not_text("the file looks like UTF-16, but ends within a character"));
            };
            let order = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
            let characters = char::decode_utf16(pairs.iter().map(|&pair| order(pair)));
            text.extend(characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)));
        } else {
            for chunk in bytes.utf8_chunks() {
                text += chunk.valid();
                text.extend(chunk.invalid().iter().copied().map(latin1_character));
            }
        }
        if text.contains('\0') {
            return Err(not_text("this is not a text file: it holds NUL bytes"));
        }
        Ok(text)
    }
}

fn latin1_character(byte: u8) -> char {
    WINDOWS_1252.get(usize::from(byte.wrapping_sub(0x80))).copied().unwrap_or(byte.into())
}

fn latin1_byte(c: char) -> Option<u8> {
    u8::try_from(c).ok().or_else(|| (0x80..0xa0).find(|&byte| latin1_character(byte) == c))
}

fn not_text(message: &str) -> SourceError {
    SourceError::whole_file(message).with_help("save the model as plain text, in UTF-8")
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;

    const TEXT: &str = "// caf\u{e9}\nshared x: bool;\n\tprocess p[*] { assert !x; }";

    #[test]
    fn every_way_of_saving_gives_the_same_text_and_can_be_written_back() {
        for (end, mark) in iproduct!(["\n", "\r\n", "\r"], ["", "\u{feff}"]) {
            let unmarked = TEXT.replace('\n', end);
            let text = format!("{mark}{unmarked}");
            let files: [Vec<u8>; 4] = [
                text.clone().into_bytes(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                unmarked.chars().map(|c| c as u8).collect(),
            ];
            for file in files {
                assert_eq!(decode(&file).unwrap(), TEXT);
                assert_eq!(encode_like(&file, TEXT).unwrap(), file);
            }
        }
    }

    #[test]
    fn the_punctuation_of_windows_is_read_and_written_back() {
        assert_eq!(decode(b"\x93a\x94 \x96 b\x92").unwrap(), "“a” – b’");
        let file: Vec<u8> = (0x20..=0xff).collect();
        assert_eq!(encode_like(&file, &decode(&file).unwrap()).unwrap(), file);
    }

    #[test]
    fn what_is_not_text_is_refused() {
        for bytes in [&b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0"[..], b"\xff\xfea\0b", b"\xff\xfe\0\0"] {
            assert!(decode(bytes).is_err(), "{bytes:?}");
        }
    }
}
