package function

// loweredFunctions are only described here: the analyzer turns their calls into plan nodes and other calls.
func loweredFunctions() (all []definition) {
	for _, entry := range [][2]string{
		{"row_number", "() OVER (...) - the row's position in its partition, from 1"},
		{"rank", "() OVER (...) - the position of the first row that ties with this one"},
		{"dense_rank", "() OVER (...) - as rank, without gaps after ties"},
		{"percent_rank", "() OVER (...) - (rank - 1) / (rows - 1)"},
		{"cume_dist", "() OVER (...) - the share of rows that come before this one or tie with it"},
		{"ntile", "(n) OVER (...) - which of n groups of nearly equal size holds the row"},
		{"lead", "(x [, n [, default]]) OVER (...) - x in the row that comes n later, by default 1"},
		{"lag", "(x [, n [, default]]) OVER (...) - x in the row that comes n earlier, by default 1"},
		{"first_value", "(x [IGNORE NULLS | , true]) OVER (...) - x in the frame's first row, or in the first where it is not NULL"},
		{"last_value", "(x [IGNORE NULLS | , true]) OVER (...) - x in the frame's last row, or in the last where it is not NULL"},
		{"grouping", "(key, ...) - a bit for each key, set where the row's grouping set leaves it out"},
		{"in_file", "(s, path) - whether s is a line of a local file, or of one from ADD FILE, which is read when the query starts"},
	} {
		all = append(all, definition{names: entry[0], description: entry[1]})
	}
	return all
}
