package manager

import (
	"net/http"

	"larder/internal/observe/status"
)

func statusPage(w http.ResponseWriter, _ *http.Request) error {
	status.Write(w)
	return nil
}
