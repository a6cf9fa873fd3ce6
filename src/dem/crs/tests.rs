use super::*;

/// A system, a longitude and latitude, and what `gdaltransform` (GDAL 3.6) makes of them.
const PLACES: [(u32, Point, Point); 9] = [
    (32612, [-113.6, 43.9], [291_194.658, 4_864_052.406]),
    (32756, [151.0, -34.0], [315_290.169, 6_236_040.860]),
    (3857, [-148.9, 61.6], [-16_575_472.179, 8_764_912.679]),
    (2227, [-122.0, 37.5], [6_126_548.244, 2_008_012.813]),
    (27700, [-4.0, 53.0], [265_880.022, 346_613.714]),
    (2056, [8.0, 46.5], [2_643_092.729, 1_150_008.015]),
    (3031, [60.0, -75.0], [1_419_227.916, 819_391.619]),
    (5070, [-119.0, 37.0], [-2_007_955.922, 1_794_932.631]),
    (3035, [5.0, 45.0], [3_926_417.968, 2_445_248.841]),
];

/// How far from `expected` the system puts a longitude and latitude, in its own unit.
fn miss(crs: &Crs, degrees: Point, expected: Point) -> f64 {
    let [x, y] = Crs::from_epsg(4326)
        .unwrap()
        .transform(crs, degrees)
        .unwrap();
    (x - expected[0]).hypot(y - expected[1])
}

#[test]
fn codes_agree_with_gdal_and_survive_being_written_as_text() {
    for (code, degrees, expected) in PLACES {
        let crs = Crs::parse(&format!("epsg:{code}")).unwrap();
        assert!(miss(&crs, degrees, expected) < 0.02, "{code}");
        let unnamed = Crs { code: None, ..crs };
        assert!(
            miss(&Crs::parse(&unnamed.to_wkt()).unwrap(), degrees, expected) < 0.02,
            "{code}"
        );
    }
}

#[test]
fn nad27_is_shifted_without_its_grids() {
    let crs = Crs::from_epsg(26711).unwrap();
    assert!(miss(&crs, [-117.6, 33.9], [444_605.537, 3_751_033.898]) < 5.0);
}

#[test]
fn esri_text_in_feet_needs_no_code() {
    let crs = Crs::parse(
        r#"PROJCS["Zone III",GEOGCS["GCS",DATUM["D_North_American_1983",SPHEROID["GRS_1980",6378137.0,298.257222101]],
        PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],PROJECTION["Lambert_Conformal_Conic"],
        PARAMETER["False_Easting",6561666.667],PARAMETER["False_Northing",1640416.667],
        PARAMETER["Central_Meridian",-120.5],PARAMETER["Standard_Parallel_1",38.4333333333333],
        PARAMETER["Standard_Parallel_2",37.0666666666667],PARAMETER["Latitude_Of_Origin",36.5],
        UNIT["Foot_US",0.304800609601219]]"#,
    );
    assert!(miss(&crs.unwrap(), PLACES[3].1, PLACES[3].2) < 0.02);
}

#[test]
fn the_second_version_of_text_gives_a_pole_and_a_unit_of_height() {
    let crs = Crs::parse(
        r#"COMPOUNDCRS["both",PROJCRS["south",BASEGEOGCRS["WGS 84",ENSEMBLE["any",ELLIPSOID["WGS 84",6378137,298.257223563]]],
        CONVERSION["polar",METHOD["Polar Stereographic (variant B)"],
        PARAMETER["Latitude of standard parallel",-71,ANGLEUNIT["degree",0.0174532925199433]],
        PARAMETER["Longitude of origin",0]],CS[Cartesian,2],AXIS["(E)",north,LENGTHUNIT["metre",1]]],
        VERTCRS["height",VDATUM["sea"],CS[vertical,1],AXIS["up",up,LENGTHUNIT["foot",0.3048]]]]"#,
    );
    let crs = crs.unwrap();
    assert!(miss(&crs, PLACES[6].1, PLACES[6].2) < 0.02);
    assert_eq!(crs.height_unit(), Some(FOOT));
    assert_eq!(
        Crs::parse("EPSG:2227+6360").unwrap().height_unit(),
        Some(US_FOOT)
    );
}

#[test]
fn utm_is_known_when_it_is_spelled_out() {
    let crs = Crs::from_parts(
        Some(Projection::utm(56, true, 1.0)),
        &Datum::of_system(4326).unwrap(),
    )
    .unwrap();
    assert_eq!(
        crs.zone(),
        Some(Zone {
            number: 56,
            south: true
        })
    );
}

#[test]
fn what_is_no_map_is_refused_with_the_reason() {
    for (text, reason) in [
        ("EPSG:1", "EPSG:1 is unknown"),
        ("EPSG:4978", "does not describe a map"),
        ("+proj=nonsense", "cannot be evaluated"),
        ("UTM", "not an EPSG code"),
        (
            r#"LOCAL_CS["site",UNIT["metre",1]]"#,
            "no place on the Earth",
        ),
        (r#"PROJCS["x",PROJECTION["Bonne"]]"#, "\"Bonne\" is unknown"),
        (&"A[".repeat(100_000), "malformed"),
    ] {
        let refusal = Crs::parse(text).unwrap_err();
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn a_false_easting_is_the_registrys_where_the_table_has_another() {
    let (chains, metres) = (Crs::from_epsg(3167).unwrap(), Crs::from_epsg(3168).unwrap());
    let [x, y] = metres.transform(&chains, [455_804.0, 438_611.0]).unwrap();
    assert!((x * chains.unit() - 455_804.0).hypot(y * chains.unit() - 438_611.0) < 0.02);
    assert!(chains.own_definition().is_some() && metres.own_definition().is_none());
}

/// Only a grid covers the first place, and only a superseded shift the second.
#[test]
fn where_no_shift_holds_none_is_applied_and_the_datum_is_named() {
    for (code, degrees, point) in [
        (3370, [170.83, 52.645], [488_497.489, 5_832_576.790]),
        (22032, [10.1, -11.645], [619_908.591, 8_712_584.643]),
    ] {
        let crs = Crs::from_epsg(code).unwrap().shifted_for(point);
        assert!(miss(&crs, degrees, point) < 0.05, "{code}");
        assert!(crs.unshifted_datum().is_some(), "{code}");
    }
}
