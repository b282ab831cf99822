#include "node/http/page.h"

static const uint8_t icon_svg[] = {
#include "icon.svg.inc"
};
static const uint8_t index_html[] = {
#include "index.html.inc"
};
static const uint8_t live_css[] = {
#include "live.css.inc"
};
static const uint8_t live_js[] = {
#include "live.js.inc"
};
static const uint8_t ring_js[] = {
#include "ring.js.inc"
};

const struct page_file *page_find(const char *path)
{
    static const struct page_file files[] = {
        {"/", "text/html; charset=utf-8", {index_html, sizeof index_html}},
        {"/icon.svg", "image/svg+xml", {icon_svg, sizeof icon_svg}},
        {"/live.css", "text/css; charset=utf-8", {live_css, sizeof live_css}},
        {"/live.js", "text/javascript; charset=utf-8", {live_js, sizeof live_js}},
        {"/ring.js", "text/javascript; charset=utf-8", {ring_js, sizeof ring_js}},
    };
    for (size_t i = 0; i < sizeof files / sizeof files[0]; i++) {
        if (strcmp(files[i].path, path) == 0) {
            return &files[i];
        }
    }
    return NULL;
}
