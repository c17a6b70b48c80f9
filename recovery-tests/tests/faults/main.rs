//! Directed tests of what `docs/durability.md` promises: one fault at a time, each at a chosen
//! place. The crash simulator mixes them at random.

mod child;
mod confirmations;
mod damage;
mod descriptors;
mod forged;
mod full_disk;
mod huge;
mod kill;
mod ledger;
mod lost_writes;
mod past_the_cache;
mod readers;
mod rules;
mod small_disk;
mod support;
mod unposted;
mod upkeep;
