-- Format 1 of a campaign's file. Users' names and text are always data here, and never part of a statement.

CREATE TABLE campaign (
    settings TEXT NOT NULL,  -- JSON. A release refuses a file that has a setting which it does not know.
    stream INTEGER NOT NULL  -- Random. Every state of this campaign has it, so that two of them do not merge.
);

-- Each expert adds a column `verdict_N REAL`, where N is its place in the settings.
CREATE TABLE items (
    number INTEGER PRIMARY KEY,  -- From 1, in the order of arrival. Items are never deleted.
    name TEXT NOT NULL UNIQUE,   -- The id and the group, in the one spelling by which they are matched.
    key TEXT NOT NULL,           -- The same as they were first given: JSON values, with commas between.
    cluster TEXT,                -- Likewise, the cluster's columns that are not in the key.
    cluster_code REAL,           -- The hash by which a state knows the cluster.
    weight REAL,
    time TEXT,                   -- The first that was given, as text. With it, the item's group is its period too.
    group_number INTEGER,        -- This and `position` are set once the item has all that a state needs.
    position INTEGER,            -- How many items entered its group before it.
    rank INTEGER,                -- The order of `sample`, less 2^63.
    tie INTEGER,                 -- The order within a cluster, less 2^63.
    band INTEGER,                -- Rises with the logarithm of the rank.
    is_waiting INTEGER           -- 1 while it can be offered, and was never offered nor has a label.
);
-- An index in the order of the ranks would be rewritten all over by each large update. Here an update appends to a
-- few dozen bands, and a group's lowest band holds a few items for each hundred that have been labeled.
CREATE INDEX waiting_items ON items (group_number, band, number, rank, tie) WHERE is_waiting = 1;
-- Those of these that have no `progress` lack something to show.
CREATE INDEX other_items ON items (group_number) WHERE is_waiting IS NOT 1;

-- Kept apart from the items, so that reading the verdicts does not read the text.
CREATE TABLE texts (
    item INTEGER NOT NULL,
    place INTEGER NOT NULL,  -- In the settings' `text_columns`.
    value NOT NULL,          -- Text as it is, or any other value as a blob of JSON.
    PRIMARY KEY (item, place)
);

-- A campaign with no `by` and no `time` has one group. A period is the last part of a group's name and key.
CREATE TABLE groups (
    number INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    key TEXT NOT NULL,
    n_items INTEGER NOT NULL DEFAULT 0,
    n_taken INTEGER NOT NULL DEFAULT 0,   -- Its items that have a label or a lease.
    is_stale INTEGER NOT NULL DEFAULT 1,  -- Whether the next three must be looked up again.
    head INTEGER,                         -- Its waiting item of lowest rank.
    head_rank INTEGER,
    head_turn BLOB                        -- Decides between groups of which equally many items are taken.
);
CREATE INDEX stale_groups ON groups (number) WHERE is_stale = 1;
CREATE INDEX groups_by_turn ON groups (n_taken, head_turn) WHERE head IS NOT NULL;
CREATE INDEX groups_by_head ON groups (head_rank, head_turn) WHERE head IS NOT NULL;

-- The positions that entered a group in one update, where they are more than one.
CREATE TABLE arrivals (
    group_number INTEGER NOT NULL,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    PRIMARY KEY (group_number, stop)
) WITHOUT ROWID;

-- Each update that changed items which were there before, with the earliest block of 4,096 items that it touched.
-- A row is dropped once a later one reaches as far back.
CREATE TABLE changes (
    revision INTEGER PRIMARY KEY,
    block INTEGER NOT NULL
);

-- All that labelers were offered and did. Rows are only ever appended.
CREATE TABLE events (
    number INTEGER PRIMARY KEY,
    item INTEGER NOT NULL,
    labeler TEXT NOT NULL,  -- Empty for a label that was given without a name.
    kind TEXT NOT NULL,     -- 'offer', 'label', 'skip', or 'retract' for either of those two.
    label REAL,
    reason TEXT,
    time REAL NOT NULL      -- Seconds since 1970.
);
CREATE INDEX events_by_item ON events (item);
CREATE INDEX offers_by_labeler ON events (labeler) WHERE kind = 'offer';

-- Each labeler's latest label, unless it was retracted. The lowest number of an item is its first labeler's.
CREATE TABLE labels (
    number INTEGER PRIMARY KEY,
    item INTEGER NOT NULL,
    labeler TEXT NOT NULL,
    label REAL NOT NULL,
    UNIQUE (item, labeler)
);
CREATE INDEX labels_by_labeler ON labels (labeler);

CREATE TABLE leases (
    labeler TEXT PRIMARY KEY,
    item INTEGER UNIQUE,  -- Null between two items.
    expires REAL,
    rank INTEGER          -- Of the labeler's latest item, whose cluster they go on with.
);

-- What the three tables above come to, for each item that has an event.
CREATE TABLE progress (
    item INTEGER PRIMARY KEY,
    label REAL,                   -- The one that counts.
    was_offered INTEGER NOT NULL,
    was_skipped INTEGER NOT NULL,
    is_taken INTEGER NOT NULL,    -- It has a label or a lease.
    is_returned INTEGER NOT NULL  -- It is no longer waiting, and needs a labeler, or a second one.
);
CREATE INDEX returned_items ON progress (item) WHERE is_returned = 1;

-- The labeling page's private links, and the intervals that it has seen.
CREATE TABLE links (
    token TEXT PRIMARY KEY,
    labeler TEXT NOT NULL UNIQUE  -- Empty for the owner.
);
CREATE TABLE history (
    number INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    n_labeled INTEGER NOT NULL,
    result TEXT NOT NULL  -- JSON: the estimate, low and high.
);
