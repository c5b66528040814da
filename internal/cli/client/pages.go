package client

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"net/url"
	"strconv"

	"google.golang.org/protobuf/proto"
)

// Page is an answer that may have more behind it.
type Page interface {
	proto.Message
	GetNextPageToken() string
}

// largePage is what is asked for. The gateway gives less where its own limit is lower.
const largePage = 5000

// List follows the pages of a list, and joins them into one answer. With a limit above zero
// it stops at so many items, and the answer then has the token of the next page if there is one.
func (c *Client) List(ctx context.Context, r Request, limit int, into Page) (json.RawMessage, error) {
	query := url.Values{}
	maps.Copy(query, r.Query)
	r.Query = query
	all := joinedPages{lists: map[string][]json.RawMessage{}, others: map[string]json.RawMessage{}}
	for {
		size := largePage
		if limit > 0 {
			size = min(size, limit-all.count)
		}
		query.Set("pageSize", strconv.Itoa(size))
		page, err := c.Call(ctx, r, into)
		if err != nil {
			return nil, err
		}
		err = all.add(page)
		next := into.GetNextPageToken()
		if err != nil || next != "" && next == query.Get("pageToken") {
			return nil, c.strangeAnswer()
		}
		if next == "" || limit > 0 && all.count >= limit {
			return all.finish(into)
		}
		query.Set("pageToken", next)
	}
}

// joinedPages works on JSON, so that it keeps the fields of later releases.
type joinedPages struct {
	lists  map[string][]json.RawMessage
	others map[string]json.RawMessage
	count  int
}

// add appends a page's lists. A flag that any page has set stays set, and of the rest the last page counts.
func (j *joinedPages) add(page json.RawMessage) error {
	var fields map[string]json.RawMessage
	err := json.Unmarshal(page, &fields)
	if err != nil {
		return err
	}
	delete(j.others, "nextPageToken")
	for name, value := range fields {
		items := []json.RawMessage{}
		notAList := json.Unmarshal(value, &items)
		switch {
		case notAList == nil && j.lists[name] == nil:
			j.lists[name] = items
		case notAList == nil:
			j.lists[name] = append(j.lists[name], items...)
		case string(j.others[name]) != "true":
			j.others[name] = value
		}
		j.count += len(items)
	}
	return nil
}

func (j *joinedPages) finish(into Page) (json.RawMessage, error) {
	fields := map[string]any{}
	for name, items := range j.lists {
		fields[name] = items
	}
	for name, value := range j.others {
		fields[name] = value
	}
	var whole bytes.Buffer
	encoder := json.NewEncoder(&whole)
	encoder.SetEscapeHTML(false) // as the gateway has written it
	err := encoder.Encode(fields)
	if err != nil {
		return nil, err
	}
	return whole.Bytes(), decode(whole.Bytes(), into)
}
