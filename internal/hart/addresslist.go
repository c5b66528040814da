package hart

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Word processors turn a hyphen into a dash.
var rangeMark = regexp.MustCompile(`[\s\x{a0}]*(?:[-–—]|\.\.)[\s\x{a0}]*`)

// ParseAddresses reads poll addresses and ranges, such as "1-5, 9", into an ascending list.
func ParseAddresses(text string) (addresses []PollAddress, err error) {
	parts := strings.FieldsFunc(rangeMark.ReplaceAllString(text, "-"), func(c rune) bool { return strings.ContainsRune(",; \t\u00a0", c) })
	if len(parts) == 0 {
		return nil, errors.New("no address is given; write some as in 1-5,9")
	}
	for _, part := range parts {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(from, 10, 32)
		last, lastErr := strconv.ParseUint(to, 10, 32)
		switch {
		case firstErr != nil || lastErr != nil:
			return nil, fmt.Errorf("%q is not an address or a range; write them as in 1-5,9", part)
		case max(first, last) > uint64(MaxPollAddress):
			return nil, fmt.Errorf("%d is past the last poll address; use 0 to %d", max(first, last), MaxPollAddress)
		case first > last:
			return nil, fmt.Errorf("the range %s runs backwards; did you mean %d-%d?", part, last, first)
		}
		for a := first; a <= last; a++ {
			addresses = append(addresses, PollAddress(a))
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses), nil
}

// FormatAddresses writes an ascending list as ParseAddresses reads it.
func FormatAddresses(addresses []PollAddress) string {
	var parts []string
	for first := 0; first < len(addresses); {
		last := first
		for last+1 < len(addresses) && addresses[last+1] == addresses[last]+1 {
			last++
		}
		part := fmt.Sprint(addresses[first])
		if last > first {
			part += fmt.Sprint("-", addresses[last])
		}
		parts, first = append(parts, part), last+1
	}
	return strings.Join(parts, ",")
}
