//! `put`, `get` and `delete`: the commands on one key.

use buddydb::Database;

use crate::args::AtKey;
use crate::database::{Opener, any_table, dry_run};
use crate::failure::{Failure, Result};
use crate::output;
use crate::value::Value;

pub fn put(opener: &Opener, at: &AtKey, value: &[u8]) -> Result<()> {
    let put = |db: &Database| {
        db.transact(|tx| {
            let table = tx.create_table(&at.table)?;
            Ok(tx.put(&table, at.key.as_encoded_bytes(), value)?)
        })
    };
    dry_run(&at.db, put)?;
    opener.create(&at.db, put)
}

pub fn get(opener: &Opener, at: &AtKey) -> Result<()> {
    let now = opener.read(&at.db)?.snapshot();
    let table = any_table(&now, &at.table)?;
    let stored = now.get(&&*table, at.key.as_encoded_bytes())?.ok_or_else(|| no_such_key(at))?;
    output::print_value(Value::decode(&stored))
}

pub fn delete(opener: &Opener, at: &AtKey) -> Result<()> {
    let key = at.key.as_encoded_bytes();
    opener.write(&at.db, |db| {
        db.transact(|tx| {
            let table = &*any_table(tx, &at.table)?;
            if !tx.contains_key(&table, key)? {
                return Err(no_such_key(at));
            }
            Ok(tx.delete(&table, key)?)
        })
    })
}

fn no_such_key(at: &AtKey) -> Failure {
    Failure::NoSuchKey { table: at.table.clone(), key: at.key.display().to_string() }
}
