//! The control file: where recovery starts. It is replaced whole, by a rename.
//!
//! ```text
//! preamble round: recover from u64 | last stamp u64 | the incarnation that a clean close left, or 0, u64
//! ```

use std::path::Path;

use buddydb_access::Stamp;
use buddydb_vfs::{File, OpenMode};
use buddydb_wal::codec::{Encode, ensure};
use buddydb_wal::preamble::{self, Magic};
use buddydb_wal::{DatabaseId, Directory, Incarnation, IoContext, Lsn};

use crate::error::Stored;

const MAGIC: &Magic = b"buddyctl";

pub(super) const CONTROL: &str = "control";
/// The draft of the next control file.
pub(super) const NEXT_CONTROL: &str = "control.new";
/// The draft of the first. While it is there, the other files are those of an unfinished creation.
pub(super) const CREATING: &str = "creating";

#[derive(Clone, Copy, Debug)]
pub(super) struct Control {
    /// The data file has every change before this, and every commit that began before it has ended.
    pub recover_from: Lsn,
    /// No earlier record of the log bears a greater stamp.
    pub last_stamp: Stamp,
    pub closed_as: Option<Incarnation>,
}

impl Control {
    pub fn read(file: &dyn File, path: &Path) -> Stored<(DatabaseId, Self)> {
        preamble::read(file, path, MAGIC, |id, mut content| {
            let (recover_from, last_stamp, closed_as) =
                (content.get()?, content.get()?, content.get()?);
            ensure(last_stamp < Stamp::MAX, "the last stamp is absurd")?;
            let closed_as = Some(closed_as).filter(|closed_as| *closed_as != Incarnation(0));
            Ok((id, Self { recover_from, last_stamp, closed_as }))
        })
    }

    /// Makes this the control file, durably, by way of the file `draft`.
    pub fn write(self, directory: &Directory, draft: &str) -> Stored<()> {
        let mut content = Vec::new();
        content.put(self.recover_from);
        content.put(self.last_stamp);
        content.put(self.closed_as.unwrap_or(Incarnation(0)));
        let bytes = preamble::encode(MAGIC, directory.id, &content);

        let draft = directory.path.join(draft);
        let file = directory.vfs.open(&draft, OpenMode::Create).doing("create", &draft)?;
        file.write_all_at(&bytes, 0).doing("write", &draft)?;
        file.sync().doing("sync", &draft)?;
        directory.vfs.rename(&draft, &directory.path.join(CONTROL)).doing("rename", &draft)?;
        directory.sync()
    }
}
