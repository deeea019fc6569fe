//! Texts that name an instant, such as `2024-01-02 12:00:00+01:00`.

use std::ops::Range;

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta};

/// The instant in UTC, if all of `text` is `YYYY-MM-DD hh:mm` with optional seconds and offset.
///
/// The format fixes this grammar, since stored orders follow it.
pub(super) fn instant(text: &str) -> Option<NaiveDateTime> {
    let (start, mut rest) = text.as_bytes().split_first_chunk::<16>()?;
    let &[_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _] = start else {
        return None;
    };
    let part = |range: Range<usize>| digits(&start[range]);
    let date = NaiveDate::from_ymd_opt(part(0..4)? as i32, part(5..7)?, part(8..10)?)?;
    let (mut seconds, mut nanoseconds) = (0, 0);
    if let [b':', tens, ones, after @ ..] = rest {
        (seconds, rest) = (digits(&[*tens, *ones]).filter(|&seconds| seconds <= 60)?, after);
        if let [b'.' | b',', after @ ..] = rest {
            let count = after.iter().take_while(|byte| byte.is_ascii_digit()).count();
            let kept = count.min(9);
            nanoseconds = digits(&after[..kept])? * 10_u32.pow(9 - kept as u32);
            rest = &after[count..];
        }
    }
    let minute = date.and_hms_opt(part(11..13)?, part(14..16)?, 0)?;
    let shift = i64::from(seconds) - offset_seconds(rest)?;
    minute.checked_add_signed(TimeDelta::new(shift, nanoseconds)?)
}

fn digits(bytes: &[u8]) -> Option<u32> {
    let add = |sum: u32, byte: &u8| Some(10 * sum + char::from(*byte).to_digit(10)?);
    bytes.iter().try_fold(0, add).filter(|_| !bytes.is_empty())
}

/// Reads nothing, `Z`, `UTC`, `GMT`, or a sign with `hh`, `hhmm` or `hh:mm`. A zone's name may
/// follow an offset, as Java's `[Europe/Berlin]` and Go's ` CET` do.
fn offset_seconds(text: &[u8]) -> Option<i64> {
    let text = text.strip_prefix(b" ").unwrap_or(text);
    let end = text.iter().position(|byte| b"[ ".contains(byte)).unwrap_or(text.len());
    let (offset, zone) = text.split_at(end);
    match zone {
        [] => {}
        [b'[', .., b']'] if !offset.is_empty() => {}
        [b' ', name @ ..] if !offset.is_empty() && name.iter().all(u8::is_ascii_uppercase) => {}
        _ => return None,
    }
    let (sign, hours, minutes) = match *offset {
        [] | [b'Z' | b'z'] | [b'U', b'T', b'C'] | [b'G', b'M', b'T'] => return Some(0),
        [sign @ (b'+' | b'-'), a, b] => (sign, [a, b], *b"00"),
        [sign @ (b'+' | b'-'), a, b, c, d] | [sign @ (b'+' | b'-'), a, b, b':', c, d] => {
            (sign, [a, b], [c, d])
        }
        _ => return None,
    };
    let (hours, minutes) = (digits(&hours)?, digits(&minutes)?);
    let seconds = i64::from(3600 * hours + 60 * minutes);
    (hours < 24 && minutes < 60).then_some(if sign == b'-' { -seconds } else { seconds })
}

/// Two dates, outside which a text compares with a timestamp of `instant` by its bytes alone.
///
/// An offset is under a day. So a timestamp that is written with an earlier date than the first is
/// an earlier instant, one from the second date on is a later one, and `instant` is written between.
pub(super) fn dates_around(instant: NaiveDateTime) -> Range<String> {
    let date = |days: i64| {
        let date = instant.date() + TimeDelta::days(days);
        (0..=9999).contains(&date.year()).then(|| date.to_string())
    };
    // A colon comes right after the digits.
    date(-2).unwrap_or_default()..date(3).unwrap_or_else(|| ":".into())
}
