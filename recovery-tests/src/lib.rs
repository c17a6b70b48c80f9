//! A deterministic crash simulator for buddydb.
