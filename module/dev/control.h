/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_CONTROL_H
#define MONSYNC_DEV_CONTROL_H

int monsync_control_init(void);
void monsync_control_exit(void);

#endif /* MONSYNC_DEV_CONTROL_H */
