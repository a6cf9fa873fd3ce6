//! quantized-mesh: whatever decodes is cut to a set of extensions and thinned, and must decode again.

#![no_main]

use terrapace::internals::mesh::{
    Address, Contents, ExtensionSet, Mesh, Projection, TOLERANCE, estimate_address,
    filter_extensions, thin,
};
use terrapace_fuzz::{LIMITS, choice, made};

/// Larger tiles take the time of many small ones, and reach no other code.
const MOST_THINNED: usize = 200;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(mesh) = Mesh::decode(input, &LIMITS) else {
        return;
    };
    let again = Mesh::decode(&mesh.encode(), &LIMITS).expect("what we write is valid");
    assert_eq!(
        (&again.vertices, &again.triangles),
        (&mesh.vertices, &mesh.triangles)
    );
    let Ok(contents) = Contents::read(input, &LIMITS) else {
        return;
    };

    let choice = choice(input);
    let guess = Address::new(Projection::Geographic, (choice % 24) as u8, 0, 0)
        .expect("every level has a first tile");
    let address = estimate_address(&mesh.header, None)
        .filter(|_| choice % 5 > 0)
        .unwrap_or(guess);
    let names = [
        "",
        "octvertexnormals-watermask",
        "metadata",
        "vertexnormals-metadata",
    ][choice / 24 % 4];
    let cut = contents.cut(
        ExtensionSet::named(names),
        true,
        Some((choice / 96 % 4) as u8),
    );
    if let Ok(tailored) = filter_extensions(input, cut, Some(address), &LIMITS) {
        assert_eq!(
            Mesh::decode(&tailored, &LIMITS)
                .expect("a cut is valid")
                .vertices,
            mesh.vertices
        );
    }

    if mesh.triangles.len() <= MOST_THINNED {
        let tolerances = TOLERANCE.map(|units| units * address.unit());
        let ladder =
            thin(input, address, tolerances, &LIMITS).expect("a tile that decodes has a ladder");
        for rung in made(input.len(), ladder, tolerances) {
            let thinned = Mesh::decode(&rung.bytes, &LIMITS).expect("a rung is valid");
            assert!(thinned.vertices.len() < mesh.vertices.len());
        }
    }
});
