//! Typed tables, which only a program can create.

use buddydb::{Database, Json, Postcard, Space};
use serde_json::{Value, json};

use crate::support::Sandbox;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    let db = Database::create(sandbox.path("db")).unwrap();
    let jobs = db.create_typed_table::<(String, i64), Json<Value>>("jobs").unwrap();
    for (owner, number) in [("bob", 1), ("ada", 7), ("ada", -2), ("ada\0", 3)] {
        jobs.put((owner, number), json!({ "pay": number })).unwrap();
    }
    let wells = db.create_typed_spatial_table::<u128, f64>("wells", Space::planar(2)).unwrap();
    wells.put_at(u128::from(u64::MAX), [1.0, 2.0], f64::NEG_INFINITY).unwrap();
    db.create_typed_table::<u8, Postcard<Vec<u16>>>("packed").unwrap().put(1, vec![65]).unwrap();
    sandbox
}

#[test]
fn built_in_types_and_json_are_printed_as_json() {
    let sandbox = sandbox();
    let keys =
        |line| Vec::from_iter(sandbox.run(line).rows().iter().map(|row| row["key"].to_string()));
    assert_eq!(
        keys("scan db jobs"),
        [r#"["ada",-2]"#, r#"["ada",7]"#, r#"["ada\u0000",3]"#, r#"["bob",1]"#]
    );
    assert_eq!(keys(r#"scan db jobs --prefix ["ada"] --from ["ada",0]"#), [r#"["ada",7]"#]);
    assert_eq!(sandbox.run("scan db jobs").rows()[0]["value"], json!({ "pay": -2 }));
    for line in
        ["scan db wells", "query db wells --intersects 0,0,5,5", "nearest db wells --point 0,0"]
    {
        let well = &sandbox.run(line).rows()[0];
        assert_eq!((&well["key"], &well["value"]), (&json!(u64::MAX), &json!("-inf")), "{line}");
    }
    assert_eq!(
        sandbox.run("join db wells wells").rows(),
        [json!({ "left": u64::MAX, "right": u64::MAX })]
    );
    assert_eq!(sandbox.run("scan db packed").rows(), [json!({ "key": 1, "value": "\u{1}A" })]);
    let described = json!({ "name": "jobs", "kind": "ordered", "key_type": "(string, i64)", "value_type": "json<any>" });
    assert_eq!(sandbox.run("tables db").rows()[0], described);
}

#[test]
fn arguments_are_read_as_they_are_printed_and_nothing_undecodable_is_written() {
    let sandbox = sandbox();
    sandbox.write("in.csv", "a,b\n1,2\n");
    assert_eq!(sandbox.run(r#"get db jobs ["ada",7]"#).text(), "{\"pay\":7}\n");
    for line in [r#"put db jobs ["cy",-9] [true]"#, r#"delete db jobs ["bob",1]"#] {
        assert_eq!(sandbox.run(line).status, Some(0), "{line}");
    }
    for line in [
        r#"put db jobs ["cy"] 1"#,
        r#"put db jobs ["cy",1] oops"#,
        "get db wells -1",
        "put db packed 2 x",
        "import db jobs in.csv --key a",
    ] {
        assert_eq!(sandbox.run(line).status, Some(3), "{line}");
    }
    let db = Database::open(sandbox.path("db")).unwrap();
    let jobs = db.open_typed_table::<(String, i64), Json<Value>>("jobs").unwrap();
    assert_eq!(jobs.last().unwrap(), Some((("cy".into(), -9), json!([true]))));
    assert_eq!(jobs.len().unwrap(), 4);
}
