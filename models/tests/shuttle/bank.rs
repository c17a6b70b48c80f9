//! Accounts whose total never changes, and couriers who are each in one place.

use buddydb::{Database, Result, Space, SpatialTable, Table, Transaction, View};
use fastrand::Rng;

const ACCOUNTS: u8 = 12;
const COURIERS: u8 = 24;
const OPENING_BALANCE: u8 = 20;

#[derive(Clone)]
pub struct Bank {
    pub db: Database,
    accounts: Table,
    couriers: SpatialTable,
    /// For each teller, the number of its transfers.
    receipts: Table,
}

/// Its length varies, so that leaves fill up and thin out, and some values overflow.
fn statement(balance: u8, rng: &mut Rng) -> Vec<u8> {
    vec![balance; if rng.u8(..8) == 0 { 700 } else { rng.usize(1..120) }]
}

fn place(rng: &mut Rng) -> [f64; 2] {
    [rng.f64() * 100.0 - 50.0, rng.f64() * 100.0 - 50.0]
}

impl Bank {
    pub fn open(db: Database) -> Self {
        Self {
            accounts: db.open_table("accounts").unwrap(),
            couriers: db.open_spatial_table("couriers").unwrap(),
            receipts: db.open_table("receipts").unwrap(),
            db,
        }
    }

    pub fn found(db: Database, rng: &mut Rng) -> Self {
        db.create_table("accounts").unwrap();
        db.create_spatial_table("couriers", Space::lon_lat()).unwrap();
        db.create_table("receipts").unwrap();
        let bank = Self::open(db);
        let mut tx = bank.db.begin();
        for account in 0..ACCOUNTS {
            tx.put(&bank.accounts, [account], statement(OPENING_BALANCE, rng)).unwrap();
        }
        for courier in 0..COURIERS {
            tx.put_at(&bank.couriers, [courier; 12], place(rng), "").unwrap();
        }
        tx.commit().unwrap();
        bank.db.sync().unwrap();
        bank
    }

    /// Moves money and two couriers, and counts that on the teller's receipt.
    pub fn transfer(&self, teller: u8, rng: &mut Rng) -> Result<()> {
        let (from, to) = (rng.u8(..ACCOUNTS), rng.u8(..ACCOUNTS));
        self.db.transact(|tx: &mut Transaction| {
            let balance = self.balance(tx, from)?;
            let amount = rng.u8(..=balance);
            tx.put(&self.accounts, [from], statement(balance - amount, rng))?;
            let balance = self.balance(tx, to)?;
            tx.put(&self.accounts, [to], statement(balance + amount, rng))?;
            for _ in 0..2 {
                tx.put_at(&self.couriers, [rng.u8(..COURIERS); 12], place(rng), "")?;
            }
            let transfers = self.transfers(tx, teller)?;
            tx.put(&self.receipts, [teller], [transfers + 1])
        })
    }

    fn balance(&self, view: &View, account: u8) -> Result<u8> {
        Ok(view.get(&self.accounts, [account])?.expect("accounts are never closed")[0])
    }

    pub fn transfers(&self, view: &View, teller: u8) -> Result<u8> {
        Ok(view.get(&self.receipts, [teller])?.map_or(0, |count| count[0]))
    }

    pub fn audit(&self) -> Result<()> {
        self.audit_at(&self.db.snapshot())
    }

    /// Asserts that `view` has all the money, and that each kind of query finds each courier once,
    /// where its row says.
    pub fn audit_at(&self, view: &View) -> Result<()> {
        let mut total = 0;
        for row in view.range(&self.accounts, ..) {
            let row = row?;
            assert!(row.value.iter().all(|byte| *byte == row.value[0]), "a statement is mixed");
            total += u32::from(row.value[0]);
        }
        assert_eq!(total, u32::from(ACCOUNTS * OPENING_BALANCE));

        assert_each_courier_once(view.window(&self.couriers, [-50.0; 2], [50.0; 2]), |hit| {
            let row = view.row(&self.couriers, hit.key())?.expect("a hit has a row");
            assert_eq!(row.geometry.as_ref(), Some(hit.geometry()));
            Ok(hit.key()[0])
        })?;
        let mut reached = 0.0;
        assert_each_courier_once(view.nearest(&self.couriers, [0.0; 2]), |neighbour| {
            assert!(neighbour.distance() >= reached, "a nearer courier came later");
            reached = neighbour.distance();
            Ok(neighbour.key()[0])
        })?;
        assert_each_courier_once(view.join(&self.couriers, &self.couriers), |(left, right)| {
            assert_eq!(left.key(), right.key(), "no two couriers share a place");
            Ok(left.key()[0])
        })
    }
}

fn assert_each_courier_once<T>(
    found: impl Iterator<Item = Result<T>>,
    mut identify: impl FnMut(T) -> Result<u8>,
) -> Result<()> {
    let mut couriers = found.map(|item| identify(item?)).collect::<Result<Vec<_>>>()?;
    couriers.sort_unstable();
    assert_eq!(couriers, Vec::from_iter(0..COURIERS));
    Ok(())
}
