use super::*;

const BLOCK: [i64; 2] = [256; 2];

/// Makes up its heights, counts its reads, and has one damaged block.
struct Invented {
    height: fn([i64; 2]) -> f32,
    reads: Arc<AtomicU64>,
    damaged: Option<[i64; 2]>,
}

impl ReadBlock for Invented {
    fn read(&self, _: usize, block: [i64; 2]) -> Result<Patch, Error> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        if self.damaged == Some(block) {
            return Err(Error::damaged("on purpose"));
        }
        let rect = Rect::of_block(block, BLOCK);
        Ok(Patch {
            rect,
            heights: rect.cells().map(self.height).collect(),
        })
    }
}

fn layer(side: i64, scale: f64) -> Layer {
    Layer {
        cells: Rect::new([0, 0], [side; 2]),
        scale: [scale; 2],
        block: BLOCK,
        present: None,
        parts: None,
    }
}

fn invented(
    side: i64,
    damaged: Option<[i64; 2]>,
    height: fn([i64; 2]) -> f32,
) -> (Pyramid, Arc<AtomicU64>) {
    let reads = Arc::<AtomicU64>::default();
    let blocks = Invented {
        height,
        reads: reads.clone(),
        damaged,
    };
    (
        Pyramid::new(vec![layer(side, 1.0)], Box::new(blocks)),
        reads,
    )
}

fn whole(pyramid: &Pyramid, level: usize) -> Result<Vec<f32>, Error> {
    Ok(pyramid
        .reading()
        .window(level, pyramid.level(level).cells)?
        .heights)
}

#[test]
fn overviews_are_used_and_the_gaps_between_them_averaged() {
    let levels = levels::plan(&[layer(64, 1.0), layer(32, 2.0), layer(8, 8.0)]);
    let sources: Vec<_> = levels
        .iter()
        .map(|level| (level.layer, level.halvings))
        .collect();
    assert_eq!(
        sources,
        [
            (Some(0), 0),
            (Some(1), 0),
            (None, 1),
            (Some(2), 0),
            (None, 1),
            (None, 2)
        ]
    );
}

#[test]
fn coarse_levels_are_averages() {
    let (pyramid, _) = invented(
        256,
        None,
        |[x, y]| if (x + y) % 2 == 0 { 0.0 } else { 200.0 },
    );
    for level in 1..pyramid.levels.len() {
        assert!(
            whole(&pyramid, level)
                .unwrap()
                .iter()
                .all(|&height| height == 100.0)
        );
    }
}

#[test]
fn the_store_holds_the_very_heights_that_are_averaged_on_demand() {
    let (pyramid, reads) = invented(300, None, |[x, y]| {
        if x == y {
            f32::NAN
        } else {
            ((x * y) % 977) as f32 * 0.37
        }
    });
    let all = || {
        (2..pyramid.levels.len())
            .map(|level| whole(&pyramid, level).unwrap())
            .collect::<Vec<_>>()
    };
    let on_demand = all();
    assert!(
        pyramid
            .store
            .set(build::store(&pyramid, || Ok(())).unwrap())
            .is_ok()
    );
    assert!(all() == on_demand);
    assert_eq!(reads.load(Ordering::Relaxed), 4);
}

#[test]
fn until_it_is_built_a_large_pyramid_sketches_from_a_few_blocks() {
    let (mut pyramid, reads) = invented(20_000, None, |[x, _]| x as f32 / 10.0);
    pyramid.in_background = true;
    let mut reading = pyramid.reading();
    let sketch = reading.window(8, pyramid.level(8).cells).unwrap();
    assert!(reading.provisional);
    assert!(reads.load(Ordering::Relaxed) <= 36, "{reads:?}");
    assert!((sketch.bilinear([39.0, 39.0]) - 998.4).abs() < 20.0);

    let mut reading = pyramid.reading();
    assert_eq!(
        reading
            .window(1, Rect::new([5000, 5000], [1, 1]))
            .unwrap()
            .heights,
        [1000.05]
    );
    assert!(!reading.provisional);
}

#[test]
fn a_damaged_block_fails_its_own_cells_and_no_coarse_level() {
    let (pyramid, _) = invented(512, Some([1, 0]), |_| 50.0);
    let error = whole(&pyramid, 0).unwrap_err();
    assert_eq!(
        error.to_string(),
        "the elevation file's block at column 256, row 0: on purpose"
    );
    assert!(
        pyramid
            .reading()
            .window(0, Rect::new([0, 0], [256, 512]))
            .is_ok()
    );
    let coarse = pyramid.reading().filled(3, pyramid.level(3).cells).unwrap();
    assert!(coarse.heights.iter().all(|&height| height == 50.0));
}

#[test]
fn a_void_is_bridged_smoothly_and_alike_from_any_window() {
    const VOID: Rect = Rect {
        left: 70,
        top: 90,
        right: 170,
        bottom: 150,
    };
    let (pyramid, _) = invented(256, None, |cell| {
        if VOID.contains(cell) {
            f32::NAN
        } else {
            2000.0 + cell[0] as f32
        }
    });
    let all = pyramid.reading().filled(0, pyramid.level(0).cells).unwrap();
    for cell in VOID.cells() {
        let miss = all.heights[all.rect.index(cell)] - (2000.0 + cell[0] as f32);
        assert!(miss.abs() < 25.0, "{miss} m at {cell:?}");
    }
    let part = Rect::new([120, 120], [9, 1]);
    assert_eq!(
        pyramid.reading().filled(0, part).unwrap().heights,
        all.row(120, part)
    );
}
