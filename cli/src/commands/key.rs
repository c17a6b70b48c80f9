//! `put`, `get` and `delete`: the commands on one key.

use buddydb::{Database, Types};

use crate::args::AtKey;
use crate::database::{Opener, any_table, dry_run, types_of};
use crate::failure::{Failure, Result};
use crate::typed::{Layout, Type};
use crate::value::Value;
use crate::{escape, output};

pub fn put(opener: &Opener, at: &AtKey, value: &[u8]) -> Result<()> {
    let put = |db: &Database| {
        db.transact(|tx| {
            let table = tx.create_table(&at.table)?;
            let (types, layout) = (table.types(), Layout::of(table.types()));
            for (name, own) in [(&types.key, &layout.key), (&types.value, &layout.value)] {
                if own.is_none() && name != "string" && name != "bytes" {
                    let cause = format!(
                        "table {:?} holds {name}, which only its program can write",
                        at.table
                    );
                    return Err(Failure::Unsuitable(cause));
                }
            }
            let value = encoded(value, layout.value.as_ref(), &types.value, false)?;
            Ok(tx.put(&table, key_of(at, types)?, value)?)
        })
    };
    dry_run(&at.db, put)?;
    opener.create(&at.db, put)
}

pub fn get(opener: &Opener, at: &AtKey) -> Result<()> {
    let now = opener.read(&at.db)?.snapshot();
    let (table, types) = (any_table(&now, &at.table)?, types_of(&now, &at.table)?);
    let stored = now.get(&&*table, key_of(at, &types)?)?.ok_or_else(|| no_such_key(at))?;
    match Layout::of(&types).value_json(&stored) {
        Some(json) => output::print_line(escape::json(&json)),
        None => output::print_value(Value::decode(&stored)),
    }
}

pub fn delete(opener: &Opener, at: &AtKey) -> Result<()> {
    opener.write(&at.db, |db| {
        db.transact(|tx| {
            let (table, key) =
                (&*any_table(tx, &at.table)?, key_of(at, &types_of(tx, &at.table)?)?);
            if !tx.contains_key(&table, &key)? {
                return Err(no_such_key(at));
            }
            Ok(tx.delete(&table, key)?)
        })
    })
}

fn key_of(at: &AtKey, types: &Types) -> Result<Vec<u8>> {
    encoded(at.key.as_encoded_bytes(), Layout::of(types).key.as_ref(), &types.key, false)
}

/// The bytes that an argument stands for: itself, or JSON if the table has a type `name` for it.
pub(super) fn encoded(
    argument: &[u8],
    own: Option<&Type>,
    name: &str,
    may_lead: bool,
) -> Result<Vec<u8>> {
    let text = str::from_utf8(argument).ok();
    let bytes = match own {
        Some(own) => text.and_then(|json| own.encode(json, may_lead)),
        None => (name != "string" || text.is_some()).then(|| argument.to_vec()),
    };
    bytes.ok_or_else(|| {
        let argument = String::from_utf8_lossy(argument);
        Failure::Unsuitable(format!(
            "{argument:?} is not of the type {name}; write it as `scan` prints it"
        ))
    })
}

fn no_such_key(at: &AtKey) -> Failure {
    Failure::NoSuchKey { table: at.table.clone(), key: at.key.display().to_string() }
}
