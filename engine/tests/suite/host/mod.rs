//! The database in a real process: forked, short of descriptors, run by root, one of hundreds.

#![allow(unsafe_code)]

mod forks;
mod limits;
mod owners;
