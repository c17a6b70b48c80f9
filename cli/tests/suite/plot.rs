//! `plot`.

use std::fs;

use crate::support::{Sandbox, features, many_points, number};

#[track_caller]
fn plot(sandbox: &Sandbox, options: &str) -> String {
    let svg = sandbox.run(&format!("plot db t -o - {options}")).text().to_owned();
    assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    svg
}

/// The numbers of each figure in the first path of a class.
fn figures(svg: &str, class: &str) -> Vec<Vec<f64>> {
    let Some((_, rest)) = svg.split_once(&format!("class=\"{class}\"")) else { return Vec::new() };
    let path = rest.split_once(" d=\"M").unwrap().1.split_once('"').unwrap().0;
    let numbers = |figure: &str| {
        figure.split([' ', 'h', 'H', 'V', 'z']).filter_map(|text| text.parse().ok()).collect()
    };
    path.split('M').map(numbers).collect()
}

fn dots(svg: &str) -> Vec<[f64; 2]> {
    figures(svg, "points").iter().map(|dot| [dot[0], dot[1]]).collect()
}

#[test]
fn points_are_drawn_to_scale_with_the_second_axis_up() {
    let sandbox = Sandbox::new();
    sandbox.import("x,y,z\n0,0,4\n4,2,0\n1,1,2\n", "--coords x,y,z").ok();
    assert_eq!(dots(&plot(&sandbox, "")), [[10.0, 450.0], [890.0, 10.0], [230.0, 230.0]]);
    assert_eq!(dots(&plot(&sandbox, "--axes 2,1")), [[890.0, 450.0], [10.0, 10.0], [450.0, 230.0]]);
    sandbox.run("plot db t -o t.svg").ok();
    assert_eq!(fs::read_to_string(sandbox.path("t.svg")).unwrap(), plot(&sandbox, ""));
}

#[test]
fn every_leaf_is_drawn_and_every_point_lies_in_a_bound() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(3000), "").ok();
    let svg = plot(&sandbox, "");
    let leaves =
        number(&sandbox.run("stats db").rows()[0]["tables"][0]["trees"]["spatial"]["leaf_pages"]);
    let (bounds, dots) = (figures(&svg, "bounds"), dots(&svg));
    assert_eq!(
        [bounds.len(), figures(&svg, "regions").len(), dots.len()],
        [leaves as usize, leaves as usize, 3000]
    );
    for [x, y] in dots {
        assert!(
            bounds.iter().any(|at| (at[0]..=at[2]).contains(&x) && (at[1]..=at[3]).contains(&y))
        );
    }
}

#[test]
fn many_rows_are_counted_in_cells() {
    let sandbox = Sandbox::new();
    sandbox.import("x,y\n0,0\n".to_owned() + &"4,2\n".repeat(6000), "--coords x,y --planar").ok();
    let svg = plot(&sandbox, "");
    assert!(svg.len() < 10_000 && svg.contains("6001 rows"));
    assert!(svg.contains(r##""#a9c9e6" d="M5 225.5h1""##), "{svg}");
    assert!(svg.contains(r##""#0a2f5e" d="M445 5.5h1""##), "{svg}");
}

#[test]
fn a_box_across_the_antimeridian_is_drawn_at_both_edges() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[("far", "MultiPoint", "[[-135,0],[135,5]]")]), "").ok();
    let sides: Vec<_> =
        figures(&plot(&sandbox, ""), "boxes").iter().map(|at| [at[0], at[2]]).collect();
    assert_eq!(sides, [[780.0, 890.0], [10.0, 120.0]]);
}

#[test]
fn a_bound_across_the_antimeridian_is_drawn_at_both_edges() {
    let sandbox = Sandbox::new();
    let mut shapes = vec![("far", "MultiPoint", "[[-135,0],[135,5]]")];
    let keys: Vec<_> = (0..500).map(|n| (n.to_string(), format!("[{},9]", n % 100))).collect();
    shapes.extend(keys.iter().map(|(key, at)| (&**key, "Point", &**at)));
    sandbox.import(features(&shapes), "").ok();
    let bounds = figures(&plot(&sandbox, ""), "bounds");
    assert!(bounds.iter().any(|at| at[0] == 10.0 && (120.0..200.0).contains(&at[2])), "{bounds:?}");
}

#[test]
fn extreme_coordinates_fill_the_frame() {
    for [low, middle, high] in [
        ["-1.7e308", "0", "1.7e308"],
        ["0", "5e-324", "1e-323"],
        ["1", "1.0000000000000002", "1.0000000000000004"],
    ] {
        let sandbox = Sandbox::new();
        sandbox
            .import(format!("x,y\n{low},7\n{middle},7\n{high},7\n"), "--coords x,y --planar")
            .ok();
        let svg = plot(&sandbox, "");
        assert_eq!(dots(&svg), [[10.0, 360.0], [450.0, 360.0], [890.0, 360.0]]);
        assert!(svg.contains(&format!(">{high}<")) && svg.contains("axis 1 = 7"), "{svg}");
    }
}

#[test]
fn one_axis_moving_objects_and_no_rows_are_drawn_too() {
    for (file, options, class, count, says) in [
        ("x\n1\n2\n", "--coords x", "boxes", 2, "2 rows"),
        ("id,t,lon,lat\na,1,0,0\na,2,1,1\n", "--key id --time t", "points", 1, "1 last report"),
        ("lon,lat\n", "", "points", 0, "0 rows"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.import(file, options).ok();
        let svg = plot(&sandbox, "");
        assert!(figures(&svg, class).len() == count && svg.contains(says), "{svg}");
    }
}

#[test]
fn a_name_stays_text() {
    let (sandbox, name) = (Sandbox::new(), "</text><script>&\x1b\u{ffff}");
    sandbox.write("in", many_points(1));
    sandbox.run_args(["import", "db", name, "in"]).ok();
    let ran = sandbox.run_args(["plot", "db", name, "-o", "-"]);
    let escaped = r">&#60;/text&#62;&#60;script&#62;&#38;\u{1b}\u{ffff}<";
    assert_eq!(ran.text().matches(escaped).count(), 2);
    assert!(!ran.text().contains("<script"));
}

#[test]
fn what_cannot_be_drawn_is_refused_and_leaves_no_file() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(1), "").ok();
    sandbox.run("put db plain k v").ok();
    for (line, status, message) in [
        ("plain -o out", 3, "has no coordinates"),
        ("none -o out", 3, "no table named"),
        ("t -o out --axes 0,2", 3, "no axis 2"),
        ("t -o out --axes 1,1", 2, "two different axes"),
        ("t -o out --level 1", 3, "no level 1"),
        ("t -o out/t.svg", 3, "cannot write out/t.svg"),
    ] {
        sandbox.run(&format!("plot db {line}")).fails(status, message);
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_picture_never_replaces_a_file_of_the_database() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(3), "").ok();
    let before = sandbox.files();
    sandbox.run("plot db t -o db/../db/data").fails(3, "one of the database's files");
    assert_eq!(sandbox.files(), before);
}
