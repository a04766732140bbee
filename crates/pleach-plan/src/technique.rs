//! A switch for each technique, so that tests can go without it and benchmarks can measure its gain.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Technique {
    CoveringScan,
    IndexIntersection,
    IndexUnion,
    IndexDifference,
    SortedIndexJoin,
    IndexByIndex,
    DeferredIndexChanges,
    HashJoin,
    MergeJoin,
    SkipScan,
    Decorrelation,
    TopN,
    SortAvoidance,
    CountedRanges,
    /// Off, a whole table is read only where no index can serve.
    TableScan,
    /// Operators that change to a second plan while they run.
    PlanSwitching,
    /// Grouping a table before it is joined.
    EagerAggregation,
    /// Indexes that scans build, and that narrow later ones.
    AdaptiveIndex,
    /// Reading a materialized view in the place of its tables.
    MaterializedViews,
}

impl Technique {
    /// Each technique with the name of its PRAGMA.
    pub const ALL: [(Technique, &'static str); 19] = [
        (Technique::CoveringScan, "covering_scan"),
        (Technique::IndexIntersection, "index_intersection"),
        (Technique::IndexUnion, "index_union"),
        (Technique::IndexDifference, "index_difference"),
        (Technique::SortedIndexJoin, "sorted_index_join"),
        (Technique::IndexByIndex, "index_by_index"),
        (Technique::DeferredIndexChanges, "deferred_index_changes"),
        (Technique::HashJoin, "hash_join"),
        (Technique::MergeJoin, "merge_join"),
        (Technique::SkipScan, "skip_scan"),
        (Technique::Decorrelation, "decorrelation"),
        (Technique::TopN, "top_n"),
        (Technique::SortAvoidance, "sort_avoidance"),
        (Technique::CountedRanges, "counted_ranges"),
        (Technique::TableScan, "table_scan"),
        (Technique::PlanSwitching, "plan_switching"),
        (Technique::EagerAggregation, "eager_aggregation"),
        (Technique::AdaptiveIndex, "adaptive_index"),
        (Technique::MaterializedViews, "materialized_views"),
    ];
}

/// The techniques that are switched on: by default, all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Techniques {
    off: u32,
}

impl Techniques {
    pub fn has(self, technique: Technique) -> bool {
        self.off & 1 << technique as u32 == 0
    }

    pub fn set(&mut self, technique: Technique, on: bool) {
        let bit = 1 << technique as u32;
        self.off = if on { self.off & !bit } else { self.off | bit };
    }
}
