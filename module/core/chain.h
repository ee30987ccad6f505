/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_CHAIN_H
#define MONSYNC_CORE_CHAIN_H

void monsync_apply_boosts(void);

#endif /* MONSYNC_CORE_CHAIN_H */
