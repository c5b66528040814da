// Package spreadsheet keeps text in CSV from being taken for a formula.
package spreadsheet

import "strings"

// Text makes a cell safe, also where a spreadsheet splits cells at semicolons.
func Text(cell string) string {
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@\t\r") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}

// Plain takes out the apostrophes that Text has put in.
func Plain(cell string) string {
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		bare := strings.TrimPrefix(part, "'")
		if Text(bare) == part {
			parts[i] = bare
		}
	}
	return strings.Join(parts, ";")
}
