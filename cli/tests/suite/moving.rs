//! `import --time`, and `--at`.

use serde_json::json;

use crate::support::{Sandbox, number};

const PLANE: &str = "--key id --time t --coords x,y --planar";

fn velocity(sandbox: &Sandbox) -> [f64; 2] {
    let row = &sandbox.run("scan db t").rows()[0];
    [0, 1].map(|axis| number(&row["velocity"][axis]))
}

#[test]
fn questions_are_answered_for_any_time() {
    let sandbox = Sandbox::new();
    let file = "id,t,x,y,u,v\na,10,0,0,1,0\nb,1970-01-01T00:00:20,100,0,-1,0\n";
    sandbox.import(file, &format!("{PLANE} --velocity u,v")).ok();
    sandbox.assert_finds("--within 50,-1,60,1 --at 65", "a b");
    sandbox.assert_finds("--intersects *,*,-1,* --at -5", "a");
    sandbox.assert_finds("--contains 55,0 --at 1970-01-01T01:01:05+01:00", "a b");
    sandbox.assert_finds("--contains 50,-1,60,1 --at 65", "");
    let nearest = &sandbox.run("nearest db t --point 0,3 --at 116 -k 1").rows()[0];
    assert_eq!((&nearest["coords"], &nearest["distance"]), (&json!([4.0, 0.0]), &json!(5.0)));
    let latest = sandbox.run("query db t --within 10,0");
    assert_eq!(latest.says("at the latest report, 20;").keys(), ["a"]);
    sandbox.run("delete db t a").ok();
    sandbox.assert_finds("--within *,* --at 0", "b");
}

#[test]
fn with_no_columns_the_velocity_is_the_change_since_the_last_report() {
    let sandbox = Sandbox::new();
    for (report, expected) in [
        ("10,0,0", [0.0, 0.0]),
        ("12,4,-2", [2.0, -1.0]),
        ("12,5,5", [2.0, -1.0]),
        ("13,5,6", [0.0, 1.0]),
    ] {
        sandbox.import(format!("id,t,x,y\na,{report}\n"), PLANE).ok();
        assert_eq!(velocity(&sandbox), expected, "{report}");
    }
    let before = sandbox.content();
    sandbox.import("id,t,x,y\na,11,9,9\n", PLANE).ok().says("ignored 1 report older");
    assert_eq!(sandbox.content(), before);
}

#[test]
fn an_object_crosses_the_antimeridian_the_short_way() {
    let sandbox = Sandbox::new();
    sandbox.import("id,t,lon,lat\na,0,179,0\na,1,-179,0\n", "--key id --time t").ok();
    sandbox.assert_finds("--within -177,0 --at 2", "a");
    sandbox.assert_finds("--within 177,0 --at -1", "a");
}

#[test]
fn speed_and_course_give_the_velocity_in_every_unit() {
    for (unit, metres) in [("m/s", 3600.0), ("km/h", 1000.0), ("mph", 1609.344), ("knots", 1852.0)]
    {
        let sandbox = Sandbox::new();
        let options = format!("{PLANE} --speed s --course c --speed-unit {unit}");
        sandbox.import("id,t,x,y,s,c\na,0,0,0,3600,-90\n", &options).ok();
        let [east, north] = velocity(&sandbox);
        assert!((east + metres).abs() < 1e-9 && north.abs() < 1e-9, "{unit}");
    }
}

#[test]
fn a_date_with_two_meanings_waits_for_its_flag() {
    let (sandbox, file) = (Sandbox::new(), "id,t,x,y\na,02/01/1970,0,0\n");
    sandbox.import(file, PLANE).fails(3, r#"line 2, column 2 ("t")"#).says("--date-order");
    sandbox.import(file, &format!("{PLANE} --date-order dmy")).ok();
    assert_eq!(sandbox.run("scan db t").rows()[0]["time"], 86_400.0);
}

#[test]
fn a_number_that_may_not_be_seconds_gets_a_note() {
    for (time, note) in [("1593522300000", "milliseconds"), ("44012.5", "count of days")] {
        Sandbox::new().import(format!("id,t,x,y\na,{time},0,0\n"), PLANE).ok().says(note);
    }
}
