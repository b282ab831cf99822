/* The status and plan documents as a person reads them, on standard output. Each returns false,
 * having said so, if memory ran out. */
#ifndef CLIENT_CLI_VIEWS_H
#define CLIENT_CLI_VIEWS_H

#include <jansson.h>
#include <stdbool.h>

bool view_status(const json_t *status);
bool view_plan(const json_t *plan);
/* The `at_risk` part of the answer to a forced remove. */
void view_ranges_at_risk(const json_t *at_risk);

#endif
