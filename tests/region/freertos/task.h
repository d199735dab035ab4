#ifndef TESTS_REGION_TASK_H
#define TESTS_REGION_TASK_H

void vTaskSuspendAll(void);
long xTaskResumeAll(void);

#endif
