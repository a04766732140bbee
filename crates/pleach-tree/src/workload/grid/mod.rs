//! The histogram of a spatial tree: a regular grid over its domain. All versions of the tree share it.

mod cell;
mod model;

use parking_lot::Mutex;
use pleach_storage::codec::{Decoder, put_varint};

pub(crate) use cell::{CellStats, Pricing};

use super::cost::FileReads;
use super::stats::{MIN_ADAPTED_PAGES, WORTH_SAVING, is_adapted, unsaved_weight_of};
use super::tuning::{AdaptTask, Adaptation, Tuning};
use crate::geometry::{Domain, MAX_DIMENSIONS, ObjectSample, Rect, ScaledPoint, ScaledRect, Space};
use crate::shape::{Shape, TreeId};
use model::Polynomial;

/// The counts of queries and updates are halved after this many of them.
const HALF_LIFE: f32 = 4096.0;

/// A cell works out what it has lost after this many operations, since that takes a microsecond.
const REVIEW_PERIOD: f32 = 8.0;

/// A sample holds until there have been changes to one in this many of the entries, and a few more.
const RESAMPLE_SHARE: u64 = 4;
const FEW_CHANGES: u64 = 16;

pub struct Grid {
    tree: TreeId,
    pub space: Space,
    state: Mutex<GridState>,
}

struct GridState {
    domain: Domain,
    cells: Vec<CellStats>,
    object_sides: ScaledPoint,
    /// The entries that the last sample counted, and how many of them have yet to be put.
    counted: u64,
    coming: u64,
    /// The changes that may be made before the next.
    allowance: u64,
    /// Operations since the counts were last halved, and since they were last stored.
    age: f32,
    unsaved: f32,
}

/// The best size of a node in each cell, at one height.
pub struct Sizes(pub Vec<usize>);

impl GridState {
    fn new(domain: Domain) -> Self {
        let cells = vec![CellStats::default(); domain.cells()];
        let (object_sides, counted, coming, allowance, age, unsaved) = Default::default();
        Self { domain, cells, object_sides, counted, coming, allowance, age, unsaved }
    }

    fn grow_older(&mut self, operations: f32) {
        self.age += operations;
        if self.age >= HALF_LIFE {
            self.age = 0.0;
            self.cells.iter_mut().for_each(CellStats::grow_older);
        }
    }
}

impl Grid {
    pub fn new(tree: TreeId, space: Space) -> Self {
        Self { tree, space, state: Mutex::new(GridState::new(Domain::new(space, |_| (0.0, 1.0)))) }
    }

    pub(crate) fn domain(&self) -> Domain {
        self.state.lock().domain
    }

    /// The domain, and the mean sides of an object in it.
    pub(crate) fn measures(&self) -> (Domain, ScaledPoint) {
        let state = self.state.lock();
        (state.domain, state.object_sides)
    }

    pub(crate) fn cells(&self) -> (Domain, Vec<CellStats>) {
        let state = self.state.lock();
        (state.domain, state.cells.clone())
    }

    pub(crate) fn with_cell<T>(
        &self,
        index: usize,
        act: impl FnOnce(&mut CellStats) -> T,
    ) -> Option<T> {
        self.state.lock().cells.get_mut(index).map(act)
    }

    pub(crate) fn pricing(&self, tuning: &Tuning, per_page: f64) -> Pricing {
        Pricing { dimensions: self.space.dimensions(), prices: tuning.prices(), per_page }
    }

    /// Whether a sample should come before so many `changes` to a tree of `entries`.
    pub(crate) fn needs_sample(&self, entries: u64, changes: u64) -> bool {
        let state = self.state.lock();
        // A rollback or a clearing leaves a tree that the last sample never saw.
        let is_another = entries.max(state.counted) / 2 > entries.min(state.counted) + FEW_CHANGES;
        changes > state.allowance || (is_another && state.coming == 0)
    }

    pub(crate) fn note_changes(&self, changes: u64) {
        let mut state = self.state.lock();
        state.allowance = state.allowance.saturating_sub(changes);
        state.coming = state.coming.saturating_sub(changes);
    }

    /// Counts each cell's objects from a new sample. If the domain has to move, the workload is
    /// forgotten.
    pub(crate) fn note_sample(&self, objects: &ObjectSample) {
        let (domain, state) = (objects.domain(), &mut *self.state.lock());
        if !state.domain.is_near(&domain) || state.counted <= FEW_CHANGES {
            *state = GridState::new(domain);
        }
        for cell in &mut state.cells {
            (cell.objects, cell.density, cell.leaf_pages) = Default::default();
        }
        let cells_per_axis = state.domain.cells_per_axis() as f64;
        for (rect, weight) in &objects.sample {
            let scaled = state.domain.scaled(rect);
            let sides = scaled.sides().map(|side| side.min(1.0) * cells_per_axis);
            let cell = &mut state.cells[state.domain.cell_of(&scaled.centre())];
            cell.objects += *weight as f32;
            cell.density +=
                (weight * sides[..self.space.dimensions()].iter().product::<f64>()) as f32;
        }
        state.object_sides = objects.mean_sides(&state.domain);
        (state.counted, state.coming) = (objects.present + objects.coming, objects.coming);
        // The domain of a tiny tree moves with every entry, and is found again at little cost.
        let grace = if state.counted > FEW_CHANGES {
            state.counted / RESAMPLE_SHARE + FEW_CHANGES
        } else {
            0
        };
        state.allowance = objects.coming + grace;
    }

    /// Counts `weight` windows with this reach, each of which met so many `leaves` and made these
    /// `reads`. A report that finds the grid locked is dropped.
    pub(crate) fn note_window(
        &self,
        tuning: &Tuning,
        shape: Shape,
        reach: &Rect,
        (leaves, reads): (u64, &FileReads),
        weight: f32,
    ) {
        let Some(mut state) = self.state.try_lock() else { return };
        state.grow_older(weight);
        let requests = reads.requests;
        let read_share = if tuning.is_observed() { requests as f64 / leaves as f64 } else { 1.0 };
        let (domain, mut reviewer) = (state.domain, Reviewer::new(self, tuning, shape, read_share));
        if reviewer.is_some() && !tuning.is_observed() {
            state.unsaved += weight;
        } else if reviewer.is_some() && requests > 0 {
            let prices = tuning.prices_after(reads);
            let waited = f64::from(weight) * requests as f64 * prices.device.seek;
            state.unsaved += unsaved_weight_of(waited * prices.growth_share(true));
        }
        let mut whole = Polynomial::default();
        whole[0] = weight;
        let mut visit = |index: usize, meetings: &Polynomial| {
            let cell = &mut state.cells[index];
            cell.queries += weight;
            cell.meetings.iter_mut().zip(meetings).for_each(|(sum, added)| *sum += added);
            reviewer.iter_mut().for_each(|it| it.count(cell, index, weight));
        };
        share_out(&domain, &domain.scaled(reach), (self.space.dimensions(), 0, whole), &mut visit);
    }

    /// Counts `weight` updates of an object with these bounds.
    pub(crate) fn note_updates(&self, tuning: &Tuning, shape: Shape, bounds: &Rect, weight: f32) {
        let Some(mut state) = self.state.try_lock() else { return };
        state.grow_older(weight);
        let index = state.domain.cell_under(bounds);
        let cell = &mut state.cells[index];
        cell.updates += weight;
        // No leaf serves an update better than one of a page.
        if cell.leaf_pages > 1.0 {
            Reviewer::new(self, tuning, shape, 0.0)
                .iter_mut()
                .for_each(|it| it.count(cell, index, weight));
        }
    }

    /// The size for a node at `height` with these bounds. A page of a branch has `fanout` children.
    pub(crate) fn size_at(
        &self,
        pricing: &Pricing,
        bounds: &Rect,
        height: u8,
        fanout: usize,
    ) -> usize {
        let state = self.state.lock();
        state.cells[state.domain.cell_under(bounds)].target_pages(pricing, height, fanout)
    }

    /// As [`Grid::size_at`], for every cell.
    pub fn sizes(&self, pricing: &Pricing, height: u8, fanout: usize) -> Sizes {
        Sizes(
            self.cells().1.iter().map(|cell| cell.target_pages(pricing, height, fanout)).collect(),
        )
    }

    pub fn is_worth_saving(&self) -> bool {
        self.state.lock().unsaved >= WORTH_SAVING
    }
}

/// Asks for the rebuilds that cells have paid for.
struct Reviewer<'a> {
    grid: &'a Grid,
    tuning: &'a Tuning,
    shape: Shape,
    /// The share of its leaves that the operation had to read.
    read_share: f64,
    /// Worked out when it is first needed, as it takes a lock that all trees share.
    pricing: Option<Pricing>,
}

impl<'a> Reviewer<'a> {
    /// Gives `None` for a tree that is left alone.
    fn new(grid: &'a Grid, tuning: &'a Tuning, shape: Shape, read_share: f64) -> Option<Self> {
        is_adapted(tuning, shape).then_some(Self { grid, tuning, shape, read_share, pricing: None })
    }

    fn count(&mut self, cell: &mut CellStats, index: usize, operations: f32) {
        let Self { grid, tuning, shape, read_share, pricing } = self;
        let is_eager = tuning.adaptation() == Adaptation::Eager;
        cell.unreviewed += operations;
        if cell.objects > 0.0 && (is_eager || cell.unreviewed >= REVIEW_PERIOD) {
            let pricing =
                pricing.get_or_insert_with(|| grid.pricing(tuning, shape.entries_per_page()));
            if cell.review(pricing, *read_share, is_eager) {
                tuning.request(AdaptTask::Rebuild { tree: grid.tree, bin: index });
            }
        }
    }
}

/// Calls `visit` with each cell that `window` meets, with the chance that it meets a node there.
///
/// Along each axis that chance is the length of the window in the cell, and half the side of a node
/// for each end of the window that lies in it. The product is taken over the first `axes` axes, and
/// `cell` and `product` are what the others have made of the cell's number and of the chance.
fn share_out(
    domain: &Domain,
    window: &ScaledRect,
    (axes, cell, product): (usize, usize, Polynomial),
    visit: &mut impl FnMut(usize, &Polynomial),
) {
    let Some(axis) = axes.checked_sub(1) else { return visit(cell, &product) };
    // A window that boxes must span is met by no more nodes than one of its ends is.
    let (low, high) = (window.low[axis].min(window.high[axis]), window.high[axis]);
    let (side, first, last) = (domain.cells_per_axis(), domain.step_of(low), domain.step_of(high));
    for step in first..=last {
        let within = |position: f64| (position * side as f64 - step as f64).clamp(0.0, 1.0) as f32;
        let ends = u8::from(step == first && low >= 0.0) + u8::from(step == last && high <= 1.0);
        let mut next = product.map(|it| it * (within(high) - within(low)));
        for power in 0..MAX_DIMENSIONS {
            next[power + 1] += product[power] * f32::from(ends) / 2.0;
        }
        share_out(domain, window, (axis, cell * side + step, next), visit);
    }
}

/// The histogram in a checkpoint's directory.
impl Grid {
    /// Appends the space and the domain, and the cells if the tree is large enough to need them.
    pub fn encode(&self, shape: Shape, out: &mut Vec<u8>) {
        let (state, dimensions) = (&mut *self.state.lock(), self.space.dimensions());
        state.unsaved = 0.0;
        out.push(self.space.to_byte());
        state.domain.encode(out);
        out.extend(
            state.object_sides[..dimensions].iter().flat_map(|&it| (it as f32).to_le_bytes()),
        );
        put_varint(out, state.counted);
        put_varint(out, state.allowance);
        out.push((shape.pages >= MIN_ADAPTED_PAGES).into());
        if shape.pages >= MIN_ADAPTED_PAGES {
            let fields = state.cells.iter_mut().flat_map(|cell| cell.stored(dimensions));
            out.extend(fields.flat_map(|field| field.to_le_bytes()));
        }
    }

    pub fn decode(tree: TreeId, fields: &mut Decoder<'_>) -> Option<Self> {
        let space = Space::from_byte(fields.u8()?)?;
        let mut state = GridState::new(Domain::decode(space, fields)?);
        for side in &mut state.object_sides[..space.dimensions()] {
            *side = advice(fields)?.into();
        }
        (state.counted, state.allowance) = (fields.varint()?, fields.varint()?);
        if fields.u8()? != 0 {
            for field in state.cells.iter_mut().flat_map(|cell| cell.stored(space.dimensions())) {
                *field = advice(fields)?;
            }
        }
        Some(Self { tree, space, state: Mutex::new(state) })
    }
}

/// A figure that is no number must not keep the file from opening.
fn advice(fields: &mut Decoder<'_>) -> Option<f32> {
    Some(Some(f32::from_bits(fields.u32()?)).filter(|value| value.is_finite()).unwrap_or(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Geometry;

    #[test]
    fn the_cells_of_a_window_share_its_area_its_sides_and_its_count() {
        let domain = Domain::new(Space::new(Geometry::Points, 2).unwrap(), |_| (0.0, 1.0));
        let window = ScaledRect { low: [0.1, 0.3, 0.0, 0.0], high: [0.35, 0.425, 0.0, 0.0] };
        let (mut cells, mut sums) = (Vec::new(), Polynomial::default());
        share_out(&domain, &window, (2, 0, [1.0, 0.0, 0.0, 0.0, 0.0]), &mut |cell, chance| {
            cells.push(cell);
            sums.iter_mut().zip(chance).for_each(|(sum, it)| *sum += it);
        });
        assert!(cells.into_iter().eq((4..=6).flat_map(|y| (1..=5).map(move |x| 16 * y + x))));
        let expected = [4.0 * 2.0, 4.0 + 2.0, 1.0, 0.0, 0.0];
        assert!(sums.iter().zip(expected).all(|(sum, it)| (sum - it).abs() < 1e-4), "{sums:?}");
    }
}
