//! A durable job queue. Each job is done exactly once, in the transaction that takes it off the queue.

use std::error::Error;
use std::thread;

use buddydb::{Database, Json, Transaction, TypedTable};
use serde::{Deserialize, Serialize};

type Result<T = ()> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

#[derive(Debug, Deserialize, Serialize)]
enum Job {
    Pay { from: String, to: String, cents: i64 },
    GoHome,
}

struct Office {
    db: Database,
    /// By urgency, and then by number.
    queue: TypedTable<(u8, u64), Json<Job>>,
    failures: TypedTable<u64, String>,
    balances: TypedTable<String, i64>,
}

impl Office {
    fn work(&self) -> Result {
        // Watching begins before the first look at the queue, so no job can slip in unnoticed.
        let (_, mut news) = self.queue.watch(..)?;
        loop {
            match self.db.write(|tx| self.do_next_job(tx))? {
                Some(Job::GoHome) => return Ok(()),
                Some(_) => while news.try_recv()?.is_some() {},
                None => drop(news.recv()?),
            }
        }
    }

    fn do_next_job(&self, tx: &mut Transaction) -> buddydb::Result<Option<Job>> {
        let Some(((_, number), job)) = tx.with_mut(&self.queue).pop_first()? else {
            return Ok(None);
        };
        if let Job::Pay { from, to, cents } = &job {
            let mut attempt = tx.savepoint();
            let mut balances = attempt.with_mut(&self.balances);
            balances.update(to, |balance| Some(balance.unwrap_or(0) + cents))?;
            if balances.update(from, |balance| Some(balance.unwrap_or(0) - cents))? >= Some(0) {
                attempt.release();
            } else {
                attempt.roll_back();
                tx.with_mut(&self.failures).put(number, format!("{from} cannot pay {cents}"))?;
            }
        }
        Ok(Some(job))
    }
}

fn main() -> Result {
    let directory = tempfile::tempdir()?;
    let db = Database::create(&directory)?;
    let (queue, failures) = (db.create_typed_table("queue")?, db.create_typed_table("failures")?);
    let office = Office { queue, failures, balances: db.create_typed_table("balances")?, db };
    office.balances.put("Ada", 1000)?;

    thread::scope(|scope| {
        let clerks = [(); 3].map(|()| scope.spawn(|| office.work()));
        for number in 0..12 {
            let job = Job::Pay { from: "Ada".into(), to: "Grace".into(), cents: 100 };
            office.queue.put((0, number), job)?;
        }
        (0..3).try_for_each(|clerk| office.queue.put((u8::MAX, clerk), Job::GoHome))?;
        clerks.into_iter().try_for_each(|clerk| clerk.join().expect("no clerk panics"))
    })?;

    office.failures.range(..).try_for_each(|failure| failure.map(|row| println!("{row:?}")))?;
    assert_eq!((office.balances.get("Grace")?, office.failures.len()?), (Some(1000), 2));
    Ok(())
}
