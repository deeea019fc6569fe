//! Hands a stream's state to another process: a header, the text's recent symbols and sketches, and
//! perhaps the pattern or its sketches. Only what later windows need is written, so its size
//! follows from the header.

use std::io::{self, Read, Write};

use nomiss_kernels::Kernels;
use nomiss_kernels::counting::SIGN_ROWS;

use super::exact::Exact;
use super::frames::{Frames, damaged};
use super::plan::SketchPlan;
use super::profile::Profile;
use super::signs::TileSigns;
use super::sketched::{Past, Sketched};
use super::summary::Summary;
use super::{MAX_LENGTH, MAX_STATE_BYTES, MethodState, Stream, StreamHeader, Summed};
use crate::Error;

impl Stream {
    /// Writes all that [`Self::resume`] needs to go on, with neither the pattern nor the earlier
    /// text.
    ///
    /// # Errors
    ///
    /// Any error from writing to `out`.
    pub fn save(&self, out: impl Write) -> io::Result<()> {
        self.write(out, true)
    }

    /// Writes the state without the pattern's part, for [`Self::resume_with_pattern`].
    ///
    /// # Errors
    ///
    /// Any error from writing to `out`.
    pub fn save_without_pattern(&self, out: impl Write) -> io::Result<()> {
        self.write(out, false)
    }

    fn write(&self, out: impl Write, with_pattern: bool) -> io::Result<()> {
        let mut frames = Frames::create(out)?;
        frames.put(&(&self.header, with_pattern))?;
        let last = |recent: &[u8]| recent.len() - self.header.recent_symbols();
        match &self.state {
            MethodState::Exact(Exact { pattern, recent }) => {
                frames.put_list(&recent[last(recent)..])?;
                frames.put_list(if with_pattern { pattern } else { &[] })?;
            }
            MethodState::Sketched(sketched) => {
                let Sketched { plan, pattern, past, .. } = &**sketched;
                let unneeded =
                    (Past::first_needed(*plan, self.header.next_offset()) - past.first) as usize;
                frames.put_list(&past.recent[last(&past.recent)..])?;
                past.profiles.iter().skip(unneeded).try_for_each(|profile| frames.put(profile))?;
                past.strips.iter().try_for_each(|strip| frames.put_list(&strip[unneeded..]))?;
                if with_pattern {
                    frames.put_list(&pattern.head).and_then(|()| frames.put_list(&pattern.tail))?;
                    pattern
                        .sketches
                        .iter()
                        .try_for_each(|tile| frames.put_list(tile.as_flattened()))?;
                }
            }
        }
        frames.finish()
    }

    /// Goes on from what [`Self::save`] wrote, with the same estimates as an unbroken stream.
    ///
    /// ```
    /// use nomiss_stream::{Stream, StreamOptions};
    ///
    /// let mut stream = Stream::new(&b"abc"[..], 3, StreamOptions::new(0.25))?;
    /// assert!(stream.push(b"ab").is_empty());
    /// let mut saved = Vec::new();
    /// stream.save(&mut saved)?;
    ///
    /// let found = Stream::resume(&saved[..])?.push(b"c");
    /// assert_eq!((found[0].offset, found[0].estimate), (0, 0.0));
    /// # Ok::<(), nomiss_stream::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::State`] if the bytes are not a saved state, are damaged, come from a later release,
    /// or were saved without the pattern. [`Error::Io`] if they cannot be read.
    pub fn resume(saved: impl Read) -> Result<Self, Error> {
        Self::read(saved, None::<fn(&str) -> io::Result<io::Empty>>)
    }

    /// Goes on from a state that was saved with or without its pattern. `pattern` is given the
    /// [`note`](super::StreamOptions::note), and must open the pattern that the state was made
    /// with.
    ///
    /// # Errors
    ///
    /// [`Error::State`] if the bytes are not a saved state, are damaged, come from a later release,
    /// or were made with another pattern. [`Error::Io`] if the state or the pattern cannot be read.
    pub fn resume_with_pattern<R: Read>(
        saved: impl Read,
        pattern: impl FnOnce(&str) -> io::Result<R>,
    ) -> Result<Self, Error> {
        Self::read(saved, Some(pattern))
    }

    fn read<R: Read>(
        saved: impl Read,
        pattern: Option<impl FnOnce(&str) -> io::Result<R>>,
    ) -> Result<Self, Error> {
        let mut frames = Frames::open(saved)?;
        let (header, with_pattern): (StreamHeader, bool) = frames.get()?;
        if !header.is_sound() {
            return Err(damaged("its settings contradict each other"));
        }
        if !with_pattern && pattern.is_none() {
            return Err(Error::State(
                "the state was saved without its pattern, so that must be given too".into(),
            ));
        }
        let recent = frames.get_bytes(header.recent_symbols())?;
        let past = header.plan.map(|plan| read_past(&mut frames, &header, plan)).transpose()?;
        let mut state = with_pattern.then(|| read_pattern(&mut frames, &header)).transpose()?;
        frames.end()?;
        if let Some(open) = pattern {
            let mut pattern = Summed::new(open(&header.options.note)?);
            let other = || Error::State("the state was made with another pattern".into());
            state.take();
            state = Some(match MethodState::new(&mut pattern, &header, Kernels::default()) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(other()),
                made => Ok(made?),
            }?);
            if pattern.read(&mut [0])? > 0 || pattern.sum.finalize() != header.pattern_sum {
                return Err(other());
            }
        }
        let mut state = state.expect("one of the two gave the pattern");
        match (&mut state, past) {
            (MethodState::Sketched(sketched), Some(past)) => {
                sketched.past = Past { recent, ..past }
            }
            (MethodState::Exact(exact), _) => exact.recent = recent,
            (MethodState::Sketched(_), None) => unreachable!("both follow the header's plan"),
        }
        Ok(Self { header, state, kernels: Kernels::default() })
    }
}

impl StreamHeader {
    fn recent_symbols(&self) -> usize {
        self.plan.map_or(self.length, |plan| 2 * plan.block as u64).min(self.seen) as usize
    }

    fn is_sound(&self) -> bool {
        let fits = |plan: SketchPlan| {
            // The blocks depend only on the length, so any ε and confidence will do.
            let SketchPlan { block, blocks, .. } = SketchPlan::new(self.length, 1.0, 0.5);
            (plan.block, plan.blocks) == (block, blocks)
                && plan.tiles > 0
                && plan.bytes(1.0) <= MAX_STATE_BYTES
        };
        self.options.check().is_ok()
            && (1..=MAX_LENGTH).contains(&self.length)
            && self.seen < 1 << 63
            && self.plan.is_none_or(fits)
    }
}

fn read_past(
    frames: &mut Frames<impl Read>,
    header: &StreamHeader,
    plan: SketchPlan,
) -> Result<Past, Error> {
    let first = Past::first_needed(plan, header.next_offset());
    let count = (header.seen / plan.block as u64 - first) as usize;
    let profile = |_| {
        Some(frames.get::<Profile>()?)
            .filter(|it| it.is_sound(plan.block))
            .ok_or_else(|| damaged("a block's profile is wrong"))
    };
    let mut past = Past {
        first,
        profiles: (0..count).map(profile).collect::<Result<_, _>>()?,
        ..Past::new(plan)
    };
    for strip in &mut past.strips {
        frames.get_list(count, |some| strip.extend::<Vec<[i16; _]>>(some))?;
    }
    Ok(past)
}

fn read_pattern(
    frames: &mut Frames<impl Read>,
    header: &StreamHeader,
) -> Result<MethodState, Error> {
    let Some(plan @ SketchPlan { block, blocks, tiles }) = header.plan else {
        return Ok(MethodState::Exact(Exact {
            pattern: frames.get_bytes(header.length as usize)?,
            recent: Vec::new(),
        }));
    };
    let (head, tail) = (
        frames.get_bytes(block)?,
        frames.get_bytes((header.length - block as u64 * blocks as u64) as usize)?,
    );
    let tile = |_| {
        let mut tile = Vec::with_capacity(block);
        frames.get_list(block * SIGN_ROWS, |some: Vec<i32>| {
            tile.extend_from_slice(some.as_chunks().0)
        })?;
        Ok::<_, Error>(tile)
    };
    let pattern = Summary { head, tail, sketches: (0..tiles).map(tile).collect::<Result<_, _>>()? };
    Ok(MethodState::sketched(plan, TileSigns::all(plan, header.options.seed), pattern, header))
}
