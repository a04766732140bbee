//! Files, extents, cache, log and superblocks of the Pleach database.
