package textfile

import "strings"

// SafeCell keeps a cell of CSV from being taken for a formula, also where a spreadsheet splits cells at semicolons.
func SafeCell(cell string) string {
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@\t\r") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}

// PlainCell takes out the apostrophes that SafeCell has put in.
func PlainCell(cell string) string {
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		bare := strings.TrimPrefix(part, "'")
		if SafeCell(bare) == part {
			parts[i] = bare
		}
	}
	return strings.Join(parts, ";")
}
