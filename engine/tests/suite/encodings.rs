//! The bytes of typed keys and values. They are part of the file format.

use std::cmp::Ordering;
use std::ops::Bound;

use buddydb::{AsValue, Json, Key, Postcard, Value};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::support::{seeds, tiny};

/// Random bits, with runs of zeros and ones far more often than by chance.
fn bits(rng: &mut Rng) -> u128 {
    u128::from_be_bytes([(); 16].map(|()| [0, 0xff, 0x80, 0x7f, 1, rng.u8(..)][rng.usize(..6)]))
}

fn bytes(rng: &mut Rng) -> Vec<u8> {
    bits(rng).to_be_bytes()[..rng.usize(..4)].to_vec()
}

fn text(rng: &mut Rng) -> String {
    (0..rng.usize(..4)).map(|_| ['\0', '\u{1}', 'a', 'ÿ', '\u{10ffff}'][rng.usize(..5)]).collect()
}

fn encodings(key: &impl Key) -> [Vec<u8>; 2] {
    let [mut marked, mut last] = [Vec::new(), Vec::new()];
    key.encode(&mut marked);
    key.encode_last(&mut last);
    [marked, last]
}

fn assert_sorts_by<K: Key>(draw: impl Fn(&mut Rng) -> K, compare: impl Fn(&K, &K) -> Ordering) {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..5000 {
        let (a, b) = (draw(rng), draw(rng));
        let ([a_marked, a_last], [b_marked, b_last]) = (encodings(&a), encodings(&b));
        let order = compare(&a, &b);
        assert_eq!([a_marked.cmp(&b_marked), a_last.cmp(&b_last)], [order; 2], "{a:?} and {b:?}");
        assert_eq!(a_marked.starts_with(&b_marked), order.is_eq(), "{a:?} and {b:?}");

        let both = [&a_marked[..], &b_marked].concat();
        let mut rest = &both[..];
        assert!(compare(&K::decode(&mut rest).unwrap(), &a).is_eq() && rest == b_marked, "{a:?}");
        assert!(compare(&K::decode_last(&a_last).unwrap(), &a).is_eq(), "{a:?}");
        let cut = &a_marked[..rng.usize(..a_marked.len())];
        assert!(K::decode(&mut &*cut).is_err(), "{a:?} is read from {cut:?}");
    }
}

fn assert_sorts<K: Key + Ord>(draw: impl Fn(&mut Rng) -> K) {
    assert_sorts_by(draw, K::cmp);
}

#[test]
fn encoded_keys_sort_as_their_values_do() {
    macro_rules! integers {
        ($($integer:ty),*) => { $(assert_sorts(|rng| bits(rng) as $integer);)* };
    }
    integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);
    assert_sorts_by(|rng| f32::from_bits(bits(rng) as u32), f32::total_cmp);
    assert_sorts_by(|rng| f64::from_bits(bits(rng) as u64), f64::total_cmp);
    assert_sorts(Rng::bool);
    assert_sorts(bytes);
    assert_sorts(text);
    assert_sorts(|rng| (bits(rng) as u16).to_be_bytes());
    assert_sorts(|rng| (text(rng), bits(rng) as i8));
    assert_sorts(|rng| (bytes(rng), (), bytes(rng)));
    assert_sorts(|rng| {
        ((rng.bool(), text(rng)), bits(rng) as u8, text(rng), (rng.bool(), bytes(rng)))
    });
}

#[test]
fn ranges_over_leading_parts_hold_the_keys_that_begin_within_them() {
    for seed in seeds(4) {
        let rng = &mut Rng::with_seed(seed);
        let db = tiny(1024).create("db").unwrap();
        let table = db.create_typed_table::<(u8, String, i8), ()>("table").unwrap();
        let draw = |rng: &mut Rng| (bits(rng) as u8, text(rng), bits(rng) as i8);
        let keys: std::collections::BTreeSet<_> = (0..400).map(|_| draw(rng)).collect();
        keys.iter().for_each(|key| table.put(key, ()).unwrap());

        let bound = |rng: &mut Rng| {
            [Bound::Included, Bound::Excluded, |_| Bound::Unbounded][rng.usize(..3)](draw(rng))
        };
        for _ in 0..100 {
            let (from, to) = (bound(rng), bound(rng));
            macro_rules! assert_range_over {
                (|$key:ident| $part:expr) => {
                    let part = |$key: (u8, String, i8)| $part;
                    let range = (from.clone().map(part), to.clone().map(part));
                    let expected = keys.iter().filter(|key| {
                        std::ops::RangeBounds::contains(&range, &part((*key).clone()))
                    });
                    assert!(
                        table.range(range.clone()).map(|row| row.unwrap().0).eq(expected.cloned()),
                        "{range:?}"
                    );
                };
            }
            assert_range_over!(|key| (key.0,));
            assert_range_over!(|key| (key.0, key.1));
            assert_range_over!(|key| key);

            let (first, second, _) = draw(rng);
            let expected = keys.iter().rev().filter(|key| (key.0, &key.1) == (first, &second));
            assert!(
                table
                    .prefix((first, &*second))
                    .rev()
                    .map(|row| row.unwrap().0)
                    .eq(expected.cloned())
            );
        }
    }
}

#[test]
fn the_encodings_and_the_names_of_types_never_change() {
    #[derive(Deserialize, Serialize)]
    struct Job {
        tries: u32,
        name: String,
    }
    #[track_caller]
    fn assert_stored<V: Value>(value: impl AsValue<V>, name: &str, bytes: &[u8]) {
        let db = tiny(2048).create("db").unwrap();
        let table = db.create_typed_table::<(), V>("table").unwrap();
        table.put((), value).unwrap();
        assert_eq!(
            (&*table.raw().types().value, &*table.raw().get([]).unwrap().unwrap()),
            (name, bytes)
        );
    }
    assert_stored::<u32>(258, "u32", &[0, 0, 1, 2]);
    assert_stored::<i16>(-2, "i16", &[0x7f, 0xfe]);
    assert_stored::<(f32, f32)>((1.0, -1.0), "(f32, f32)", b"\xbf\x80\0\0\x40\x7f\xff\xff");
    assert_stored::<(bool, [u8; 2], ())>((true, [7, 0], ()), "(bool, [u8; 2], ())", &[1, 7, 0]);
    assert_stored::<(String, String)>(("a\0b", "c\0"), "(string, string)", b"a\0\xffb\0\0c\0");
    assert_stored::<Vec<u8>>(vec![0, 9], "bytes", &[0, 9]);
    let job = Job { tries: 300, name: "é".into() };
    assert_stored::<Postcard<Job>>(&job, "postcard<Job>", b"\xac\x02\x02\xc3\xa9");
    assert_stored::<Json<Job>>(&job, "json<Job>", r#"{"tries":300,"name":"é"}"#.as_bytes());
    assert_stored::<Json<Vec<u8>>>(vec![1], "json<seq<u8>>", b"[1]");
    type Nested = Option<std::collections::BTreeMap<String, (Job, u8)>>;
    assert_stored::<Json<Nested>>(None, "json<option<map<string, tuple<2, Job>>>>", b"null");
    #[derive(Deserialize, Serialize)]
    #[serde(transparent)]
    struct Tree(Vec<Tree>);
    assert_stored::<Json<Tree>>(Tree(vec![]), "json<seq<seq<seq<seq<seq<any>>>>>>", b"[]");
    assert_stored::<Postcard<i64>>(-1, "postcard<i64>", &[1]);
}
