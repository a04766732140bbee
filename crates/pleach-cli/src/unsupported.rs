//! What `sqlite3` has and this shell has not, so that it is refused as such and not taken for a typing mistake.

const FLAGS: &str = "A append deserialize interactive lookaside maxsize memtrace mmap nofollow nonce pagecache vfs zip";

const COMMANDS: &str = "archive auth binary check clone connection dbconfig dbinfo excel explain filectrl \
    imposter limit lint log nonce progress prompt scanstats selftest session sha3sum \
    testcase testctrl trace vfsinfo vfslist vfsname";

pub fn is_flag(name: &str) -> bool {
    FLAGS.split(' ').any(|flag| flag == name)
}

pub fn is_command(name: &str) -> bool {
    COMMANDS.split(' ').any(|command| command == name)
}
