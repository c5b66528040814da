// Package console is the browser console: static files that use the public API alone.
//
// The files in static/ are plain ES modules and CSS, and need no build. The content security policy forbids inline script and
// style, and parsing text as HTML, so build elements with h from js/dom.js. Send a change through js/once.js.
// "go test ./e2e -run Console" drives the console in Chromium, and tools/check-console checks its types and lints it.
package console

import (
	"embed"
	"io/fs"
	"mime"
	"net/http"
	"path"
)

//go:embed static
var files embed.FS

// policy is the content security policy. It allows nothing inline and nothing from elsewhere.
// With trusted types required and none defined, the browser refuses to parse any text as HTML.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Handler serves the files.
func Handler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := r.URL.Path
		if name == "/" {
			name = "/index.html"
		}
		content, err := fs.ReadFile(files, "static"+name)
		if err != nil || r.Method != http.MethodGet && r.Method != http.MethodHead {
			http.NotFound(w, r)
			return
		}
		contentType := mime.TypeByExtension(path.Ext(name))
		if path.Ext(name) == ".js" {
			contentType = "text/javascript; charset=utf-8" // on Windows, mime asks the registry, which may give a type that browsers refuse for modules
		}
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("Referrer-Policy", "no-referrer")
		_, _ = w.Write(content)
	})
}
