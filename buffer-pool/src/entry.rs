//! What an action writes to the log: a run of entries, each one page's change, the caller's note
//! or the action's name.
//!
//! ```text
//! tag u8 | page u32 | length u32 | bytes [length]
//! ```

use buddydb_wal::Lsn;
use buddydb_wal::codec::{Decoded, Decoder, Encode, Fixed, Malformed, ensure};

use crate::page::{Kind, PageMut};
use crate::{Format, Page, PageId, PageState, fragment, map};

const NOTE: u8 = 0;
const EDIT: u8 = 1;
const RESHAPE: u8 = 2;
const REPLACE: u8 = 3;
const IMAGE: u8 = 4;
const SET_STATE: u8 = 5;
const SET_GROUPS: u8 = 6;
const NAME: u8 = 7;
const FILL: u8 = 8;
const OLD_COPY: u8 = 9;

/// How much of a page an entry changes, and so which of its LSNs move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Content,
    Shape,
    Whole,
}

impl Scope {
    pub fn of_edit(reshapes: bool) -> Self {
        if reshapes { Self::Shape } else { Self::Content }
    }

    #[inline]
    pub fn stamp(self, mut page: PageMut<'_>, lsn: Lsn) {
        page.set_lsn(lsn);
        if self >= Self::Shape {
            page.set_shaped(lsn);
        }
        if self == Self::Whole {
            page.set_imaged(lsn);
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Op<'a> {
    /// An encoded [`Change`](crate::Change).
    Edit {
        change: &'a [u8],
        reshapes: bool,
    },
    /// A new body: `head`, zeros, `tail`.
    Replace {
        kind: Kind,
        head: &'a [u8],
        tail: &'a [u8],
    },
    /// No change, but a copy of the page to repair a torn write with.
    Image {
        kind: Kind,
        lsn: Lsn,
        shaped: Lsn,
        head: &'a [u8],
        tail: &'a [u8],
    },
    /// Of a page, in a map; or of a fragment.
    SetState {
        index: u32,
        state: PageState,
    },
    SetGroups(u32),
    Fill {
        fragment: u8,
        bytes: &'a [u8],
    },
}

impl<'a> Op<'a> {
    pub fn replace<F: Format>(body: &'a [u8]) -> Self {
        let gap = F::gap(body);
        Self::Replace { kind: Kind::Content, head: &body[..gap.start], tail: &body[gap.end..] }
    }

    pub fn image<F: Format>(page: Page<'a>) -> Self {
        let (body, kind) = (page.body(), page.kind().expect("pages are validated when read"));
        let gap = match kind {
            Kind::Content => F::gap(body),
            Kind::Map | Kind::Dead | Kind::Cut => {
                body.iter().rposition(|byte| *byte != 0).map_or(0, |at| at + 1)..body.len()
            }
        };
        let (head, tail) = (&body[..gap.start], &body[gap.end..]);
        Self::Image { kind, lsn: page.lsn(), shaped: page.shaped(), head, tail }
    }

    pub fn scope(self) -> Scope {
        match self {
            Self::Edit { reshapes, .. } => Scope::of_edit(reshapes),
            Self::Replace { .. } | Self::Image { .. } => Scope::Whole,
            Self::SetState { .. } | Self::SetGroups(_) | Self::Fill { .. } => Scope::Content,
        }
    }

    /// Changes everything but the page's LSNs.
    pub fn apply<F: Format>(self, mut page: PageMut<'_>) -> Decoded<()> {
        let present = Page(page.0).kind();
        let expect =
            |kind| ensure(present == Ok(kind), "the log has a change for another kind of page");
        match self {
            Self::Edit { change, .. } => {
                expect(Kind::Content).and_then(|()| F::redo(page.body(), change))
            }
            Self::Fill { fragment, bytes } => {
                expect(Kind::Cut).and_then(|()| fragment::fill(page.body(), fragment, bytes))
            }
            Self::SetState { index, state } if present == Ok(Kind::Cut) => {
                fragment::set_state(page.body(), index, state)
            }
            Self::SetState { index, state } => {
                expect(Kind::Map).and_then(|()| map::set_state(page.body(), index, state))
            }
            Self::SetGroups(groups) => {
                expect(Kind::Map).map(|()| map::set_groups(page.body(), groups))
            }
            Self::Replace { kind, head, tail } | Self::Image { kind, head, tail, .. } => {
                ensure(head.len() + tail.len() <= page.body().len(), "a logged page is too large")?;
                page.set_kind(kind);
                let (front, rest) = page.body().split_at_mut(head.len());
                let (gap, back) = rest.split_at_mut(rest.len() - tail.len());
                front.copy_from_slice(head);
                gap.fill(0);
                back.copy_from_slice(tail);
                Ok(())
            }
        }
    }

    pub fn encode(self, page: PageId, out: &mut Vec<u8>) {
        let put_body = |out: &mut Vec<u8>, kind: Kind, head: &[u8], tail: &[u8]| {
            out.put(kind as u8);
            out.put_bytes(head);
            out.extend_from_slice(tail);
        };
        match self {
            Self::Edit { change, reshapes } => {
                put_edit(out, page, reshapes, |out| out.extend(change))
            }
            Self::Replace { kind, head, tail } => {
                put(out, REPLACE, page, |out| put_body(out, kind, head, tail))
            }
            Self::Image { kind, lsn, shaped, head, tail } => put(out, IMAGE, page, |out| {
                out.put(lsn);
                out.put(shaped);
                put_body(out, kind, head, tail);
            }),
            Self::SetState { index, state } => put(out, SET_STATE, page, |out| {
                out.put(index);
                out.put(state as u8);
            }),
            Self::Fill { fragment, bytes } => put(out, FILL, page, |out| {
                out.put(fragment);
                out.extend_from_slice(bytes);
            }),
            Self::SetGroups(groups) => put(out, SET_GROUPS, page, |out| out.put(groups)),
        }
    }

    fn decode(tag: u8, mut bytes: Decoder<'a>) -> Decoded<Self> {
        Ok(match tag {
            EDIT | RESHAPE => Self::Edit { change: bytes.0, reshapes: tag == RESHAPE },
            REPLACE => Self::Replace {
                kind: Kind::decode(bytes.get()?)?,
                head: bytes.bytes()?,
                tail: bytes.0,
            },
            IMAGE => Self::Image {
                lsn: bytes.get()?,
                shaped: bytes.get()?,
                kind: Kind::decode(bytes.get()?)?,
                head: bytes.bytes()?,
                tail: bytes.0,
            },
            SET_STATE => {
                Self::SetState { index: bytes.get()?, state: PageState::decode(bytes.get()?)? }
            }
            FILL => Self::Fill { fragment: bytes.get()?, bytes: bytes.0 },
            SET_GROUPS => Self::SetGroups(bytes.get()?),
            _ => return Err(Malformed("an entry's tag is unknown")),
        })
    }
}

#[inline]
fn put(out: &mut Vec<u8>, tag: u8, page: PageId, write: impl FnOnce(&mut Vec<u8>)) {
    out.put(tag);
    out.put(page);
    out.put(0_u32);
    let start = out.len();
    write(out);
    ((out.len() - start) as u32).store(out, start - u32::BYTES);
}

#[inline]
pub(crate) fn put_edit(
    out: &mut Vec<u8>,
    page: PageId,
    reshapes: bool,
    write: impl FnOnce(&mut Vec<u8>),
) {
    put(out, if reshapes { RESHAPE } else { EDIT }, page, write);
}

#[inline]
pub(crate) fn put_note(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    put(out, NOTE, PageId::NONE, write);
}

pub(crate) fn put_name(out: &mut Vec<u8>, name: &str) {
    put(out, NAME, PageId::NONE, |out| out.extend_from_slice(name.as_bytes()));
}

/// A record of what the data file had for `page` before it was overwritten. Recovery ignores it.
pub(crate) fn put_old_copy(out: &mut Vec<u8>, page: PageId, bytes: &[u8]) {
    put(out, OLD_COPY, page, |out| out.extend_from_slice(bytes));
    put_name(out, "old copy");
}

pub(crate) fn old_copy_in(record: &[u8]) -> Option<(PageId, &[u8])> {
    let (tag, page, bytes) = take(&mut Decoder(record)).ok()?;
    (tag == OLD_COPY).then_some((page, bytes))
}

fn take<'a>(record: &mut Decoder<'a>) -> Decoded<(u8, PageId, &'a [u8])> {
    let (tag, page, length) = (record.get()?, record.get()?, record.get::<u32>()?);
    Ok((tag, page, record.take(length as usize)?))
}

/// The changes in a log record, in the order in which they were made. Stop at an error.
#[inline]
pub(crate) fn ops(record: &[u8]) -> impl Iterator<Item = Decoded<(PageId, Op<'_>)>> {
    let mut record = Decoder(record);
    let entries = std::iter::from_fn(move || (!record.is_empty()).then(|| take(&mut record)));
    entries.filter_map(|entry| match entry {
        Ok((NOTE | NAME | OLD_COPY, ..)) => None,
        Ok((tag, page, bytes)) => Some(Op::decode(tag, Decoder(bytes)).map(|op| (page, op))),
        Err(problem) => Some(Err(problem)),
    })
}

/// The entries of an action's own record that change `page`, still encoded.
pub(crate) fn entries_for(record: &[u8], page: PageId) -> impl Iterator<Item = &[u8]> {
    let mut rest = Decoder(record);
    let entries = std::iter::from_fn(move || {
        let start = rest.0;
        let (_, target, _) = take(&mut rest).ok()?;
        Some((target, &start[..start.len() - rest.0.len()]))
    });
    entries.filter_map(move |(target, entry)| (target == page).then_some(entry))
}

/// The note in a log record, if its action [had one](crate::Action::commit_with_note).
pub fn note_of(record: &[u8]) -> Decoded<Option<&[u8]>> {
    find(record, NOTE)
}

fn find(record: &[u8], wanted: u8) -> Decoded<Option<&[u8]>> {
    let mut record = Decoder(record);
    while !record.is_empty() {
        let (tag, _, bytes) = take(&mut record)?;
        if tag == wanted {
            return Ok(Some(bytes));
        }
    }
    Ok(None)
}

/// What an action did to pages other than the allocation map's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Footprint<'a> {
    /// Its [name](crate::Action::commit_as), if it has one.
    pub name: Option<&'a str>,
    /// The pages that it changed or created, in order.
    pub changed: Vec<PageId>,
    /// The pages that it freed.
    pub freed: Vec<PageId>,
}

/// The footprint of the action in a log record.
pub fn footprint_of(record: &[u8]) -> Decoded<Footprint<'_>> {
    let name = find(record, NAME)?.map(str::from_utf8).transpose();
    let name = name.map_err(|_| Malformed("an action's name is not text"))?;
    let mut footprint = Footprint { name, ..Footprint::default() };
    for op in ops(record) {
        let (page, op) = op?;
        match op {
            Op::Replace { kind: Kind::Dead, .. } => footprint.freed.push(page),
            Op::Replace { kind: Kind::Content, .. } | Op::Edit { .. } | Op::Fill { .. } => {
                footprint.changed.push(page)
            }
            Op::Image { .. } => footprint.name = Some("image"),
            _ => {}
        }
    }
    footprint.changed.sort_unstable();
    footprint.changed.dedup();
    Ok(footprint)
}
